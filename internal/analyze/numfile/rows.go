package numfile

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

type row struct {
	line  int
	cells []string
}

func (r row) cell(i int) string {
	if i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// filled returns the number of cells without the empty ones at the end.
func (r row) filled() int {
	n := len(r.cells)
	for n > 0 && r.cells[n-1] == "" {
		n--
	}
	return n
}

func (r row) asColumn() (rows []row) {
	for _, cell := range r.cells[:r.filled()] {
		rows = append(rows, row{line: r.line, cells: []string{cell}})
	}
	return rows
}

// isData tells data from a title or header: it has a number, and not just one
// beside a caption as in "Exported,2024".
func (r row) isData(width int) bool {
	return slices.ContainsFunc(r.cells, func(cell string) bool { return looksNumeric(cell) && !isEmpty(cell) }) &&
		(r.filled() >= width || looksNumeric(r.cells[0]) && (len(r.cells) >= width || len(r.cells) > 1)) ||
		len(r.cells) > 1 && datePattern.MatchString(r.cells[0]) && len(r.cells) >= width && isEmpty(r.cells[1]) && width == 2
}

var datePattern = regexp.MustCompile(`^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}`)

// usualWidth returns the commonest number of filled cells, the higher of equals.
func usualWidth(rows []row) (width int) {
	counts := map[int]int{}
	for _, r := range rows {
		n := r.filled()
		counts[n]++
		if counts[n] > counts[width] || counts[n] == counts[width] && n > width {
			width = n
		}
	}
	return width
}

// oneColumn is the delimiter of a list: none that text has.
const oneColumn = '\x1f'

var (
	excelDelimiter = regexp.MustCompile(`^"?sep=(.)"?\n`)
	quoted         = regexp.MustCompile(`"[^"]*"`)
	commaDecimal   = regexp.MustCompile(`^[-+]?[\d. ]*\d(,\d+)?([eE][-+]?\d+)?$`)
	blanks         = regexp.MustCompile(`[ \t]+`)
)

// splitRows returns the rows that are neither blank nor comments, and format with its delimiter set.
func splitRows(text string, format Format) (rows []row, _ Format, err error) {
	if declared := excelDelimiter.FindStringSubmatch(text); declared != nil {
		format.Delimiter, text = cmp.Or(format.Delimiter, []rune(declared[1])[0]), text[len(declared[0])-1:]
	}
	if format.Delimiter == 0 {
		format.Delimiter, err = findDelimiter(text, format.DecimalMark)
		if err != nil {
			return nil, format, err
		}
	}
	if format.Delimiter == ' ' {
		text = strings.ReplaceAll(strings.TrimLeft(blanks.ReplaceAllString(text, " "), " "), "\n ", "\n")
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.Comment, reader.FieldsPerRecord, reader.LazyQuotes = format.Delimiter, '#', -1, true
	reader.TrimLeadingSpace = format.Delimiter != '\t'
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, format, nil
		} else if err != nil {
			return nil, format, err
		}
		r := row{cells: cells}
		r.line, _ = reader.FieldPos(0)
		for i, cell := range cells {
			if strings.Count(cell, "\n") > 8 {
				return nil, format, fmt.Errorf("line %d opens a quote that is not closed", r.line)
			}
			cells[i] = strings.TrimSpace(cell)
		}
		if r.filled() > 0 {
			rows = append(rows, r)
		}
	}
}

// findDelimiter looks at the lines that have digits, outside quotes.
func findDelimiter(text string, mark rune) (rune, error) {
	var lines []string
	var header string
	for line := range strings.Lines(text) {
		if len(lines) == 1000 {
			break
		}
		bare := strings.Trim(quoted.ReplaceAllString(line, "0"), " \n")
		switch {
		case bare == "" || bare[0] == '#':
		case strings.ContainsAny(line, "0123456789") && (len(lines) > 0 || !startsWithWord(line)):
			lines = append(lines, bare)
		case len(lines) == 0:
			header = bare
		}
	}
	if len(lines) == 0 {
		lines = strings.Split(strings.TrimSpace(quoted.ReplaceAllString(text, "0")), "\n")
	}
	count := func(has func(string) bool) (n int) {
		for _, line := range lines {
			if has(line) {
				n++
			}
		}
		return n
	}
	with := func(delimiter rune) int {
		return count(func(line string) bool { return strings.ContainsRune(line, delimiter) })
	}
	for _, delimiter := range "\t;|" {
		if 2*with(delimiter) > len(lines) {
			return delimiter, nil
		}
	}
	switch commas := with(','); {
	case commas == 0 && 2*with(' ') > len(lines):
		return ' ', nil
	case commas == 0:
		return oneColumn, nil
	case mark == '.' || strings.Contains(header, ",") || count(commaDecimal.MatchString) < len(lines):
		return ',', nil
	case mark == ',' || commas < len(lines) || count(hasPaddedFraction.MatchString) > 0:
		return oneColumn, nil
	case count(startsWithUnixTime.MatchString) == len(lines):
		return ',', nil
	}
	return 0, fmt.Errorf("a line such as %q is either one number with a decimal comma or two numbers: set --decimal-mark=, or --delimiter=,", lines[0])
}

var (
	hasPaddedFraction  = regexp.MustCompile(`,0\d`)
	startsWithUnixTime = regexp.MustCompile(`^\d{10,}(\.\d+)?,`)
	word               = regexp.MustCompile(`^\W*\pL{2}`)
)

func startsWithWord(line string) bool { return word.MatchString(line) }
