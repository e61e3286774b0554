// Package numfile reads columns of numbers from files as people save them: CSV
// in any common dialect, or a plain list. What is ambiguous is an error that
// says which option settles it.
package numfile

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
)

// Format settles what Parse would otherwise work out. Zero fields are worked out.
type Format struct {
	// Delimiter separates cells. A space stands for any run of white space.
	Delimiter rune
	// DecimalMark is '.' or ','.
	DecimalMark rune
}

// Column is the values of one column, without its empty cells.
type Column struct {
	Name   string
	Values []float64
}

// Table is a file's value columns. There is at least one, and none is empty.
type Table struct {
	Columns    []Column
	EmptyCells int
	// Skipped names the columns of timestamps and of text.
	Skipped []string
}

// Parse reads the contents of a file.
func Parse(contents []byte, format Format) (*Table, error) {
	text, err := decodeText(contents)
	if err != nil {
		return nil, err
	}
	rows, format, err := splitRows(text, format)
	if err != nil {
		return nil, err
	}
	header, rows := splitHeader(rows)
	if len(rows) == 0 {
		return nil, errNoNumbers
	}
	if format.DecimalMark == 0 {
		if format.DecimalMark, err = findDecimalMark(rows, format.Delimiter); err != nil {
			return nil, err
		}
	}
	width := len(header)
	for _, r := range rows {
		if header != nil && r.filled() > len(header) {
			return nil, fmt.Errorf("line %d has %d cells, but the header has %d: check the line, or set --delimiter", r.line, r.filled(), len(header))
		}
		width = max(width, r.filled())
	}
	if width*len(rows) > 64*len(text)+1024 {
		return nil, errors.New("the lines have very different numbers of cells, so this is not a table")
	}
	table := &Table{}
	for i := range width {
		if err := table.addColumn(rows, header, i, width, format.DecimalMark); err != nil {
			return nil, err
		}
	}
	if len(table.Columns) == 0 {
		return nil, errNoNumbers
	}
	return table, nil
}

var errNoNumbers = errors.New("found no column of values: give a CSV file, a list of numbers with one to a line, or a Prometheus directory")

// splitHeader drops titles and a row of totals, and returns the header, if any, and the rows of data.
func splitHeader(rows []row) (header []string, data []row) {
	width := usualWidth(rows)
	first := slices.IndexFunc(rows, func(r row) bool { return r.isData(width) })
	if first < 0 {
		return nil, nil
	}
	// Of several rows above the data, such as names and then units, the first of the fullest has the names.
	var names row
	for _, r := range rows[:first] {
		isCaption := r.filled() < width && slices.ContainsFunc(r.cells, looksNumeric) // as in "Year,2024,"
		fullEnough := r.filled() >= max(width-1, min(width, 2)) && len(r.cells) >= width
		if !isCaption && fullEnough && (names.filled() < min(r.filled(), width) || width == 1) {
			names = r
		}
	}
	if last := len(rows) - 1; last > first && totalName.MatchString(rows[last].cells[0]) {
		rows = rows[:last]
	}
	return names.cells, slices.DeleteFunc(rows[first:], func(r row) bool { return slices.Equal(r.cells, names.cells) })
}

var totalName = regexp.MustCompile(`(?i)^(grand )?(totals?|sum):?$`)

var timeName = regexp.MustCompile(`(?i)^[_@]?((unix|epoch)[ _-]?)?(time[ _-]?stamp|date[ _-]?time|date|time|ts|t|epoch)([ _-]?[(\[]?(utc|s|ms|us|ns|sec|seconds|millis|unix|epoch)[)\]]?)?$`)

func (t *Table) addColumn(rows []row, header []string, i, width int, mark rune) error {
	column := Column{Name: fmt.Sprintf("column %d", i+1)}
	named := i < len(header) && header[i] != ""
	if named {
		column.Name = header[i]
	}
	var empty, texts int
	var firstText row
	for _, r := range rows {
		if cell := r.cell(i); isEmpty(cell) {
			empty++
		} else if v, ok := parseNumber(cell, mark); ok {
			column.Values = append(column.Values, v)
		} else if texts++; texts == 1 {
			firstText = r
		}
	}
	switch {
	case texts == 0 && len(column.Values) == 0:
	case texts > 0 && len(column.Values) <= texts && !looksNumeric(firstText.cell(i)),
		width > 1 && timeName.MatchString(column.Name),
		width > 1 && i == 0 && texts == 0 && (areUnixTimes(column.Values) || !named && looksLikeTime(column.Values)):
		t.Skipped = append(t.Skipped, column.Name)
	case texts > 0:
		return fmt.Errorf("line %d, %s: %.60q is not a plain number with %q as its decimal mark: correct or empty the cell, or set --decimal-mark",
			firstText.line, column.Name, firstText.cell(i), mark)
	default:
		t.Columns, t.EmptyCells = append(t.Columns, column), t.EmptyCells+empty
	}
	return nil
}

// areUnixTimes reports whether values rise through the years 2001 to 2099, in seconds or a finer unit.
func areUnixTimes(values []float64) bool {
	first, last := values[0], values[len(values)-1]
	return first < last && slices.IsSorted(values) &&
		slices.ContainsFunc([]float64{1, 1e3, 1e6, 1e9}, func(unit float64) bool { return 1e9*unit <= first && last < 4.1e9*unit })
}

// looksLikeTime reports whether a first column without a name counts time or
// rows: sorted Unix times, whole numbers in even steps, or a placeholder of zeros.
func looksLikeTime(values []float64) bool {
	if len(values) < 2 {
		return values[0] >= 1e9
	}
	low, high := slices.Min(values), slices.Max(values)
	if low >= 1e8 && high < 10*low && (slices.IsSorted(values) || slices.IsSortedFunc(values, func(a, b float64) int { return cmp.Compare(b, a) })) {
		return true
	}
	step := values[1] - values[0]
	for i, v := range values {
		if v != math.Trunc(v) || v != values[0]+step*float64(i) {
			return false
		}
	}
	return step > 0 && len(values) > 2 || high == 0 && low == 0
}
