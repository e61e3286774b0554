// Package numfile reads columns of numbers from files as people save them: CSV
// in any common dialect, or a plain list. What is ambiguous is an error that
// says which option settles it.
package numfile

import (
	"errors"
	"fmt"
)

// Format settles what Parse would otherwise work out. Zero fields are worked out.
type Format struct {
	// Delimiter separates cells. A space stands for any run of white space.
	Delimiter rune
	// DecimalMark is '.' or ','.
	DecimalMark rune
	// Header says whether the first row has names, and TimeColumn whether the first column is time.
	Header, TimeColumn Answer
}

// Answer is Yes, No or, if zero, not given.
type Answer int

// The answers.
const (
	Yes Answer = iota + 1
	No
)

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
	// Notes tells what else was left out, and what was a guess.
	Notes []string
}

// Parse reads the contents of a file.
func Parse(contents []byte, format Format) (*Table, error) {
	text, err := decodeText(contents)
	if err != nil {
		return nil, err
	}
	text = withoutBrackets(text, &format)
	rows, format, err := splitRows(text, format)
	if err != nil {
		return nil, err
	}
	table := &Table{}
	header, rows, err := table.splitHeader(rows, format.Header)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, errNoNumbers
	}
	if len(rows) == 1 && header == nil && isList(rows[0], format) {
		rows = rows[0].asColumn()
	}
	if format.DecimalMark == 0 {
		format.DecimalMark, err = findDecimalMark(rows, format.Delimiter)
		if err != nil {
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
	for i := range width {
		if err := table.addColumn(rows, header, i, width, format); err != nil {
			return nil, err
		}
	}
	if len(table.Columns) == 0 {
		return nil, errNoNumbers
	}
	return table, nil
}

var errNoNumbers = errors.New("found no column of values: give a CSV file, a list of numbers with one to a line, or a Prometheus directory")

// isList reports whether a file's only row is many values, and not one time with its values.
func isList(only row, format Format) bool {
	if format.TimeColumn != 0 {
		return format.TimeColumn == No
	}
	first, isNumber := parseNumber(only.cell(0), '.')
	second, _ := parseNumber(only.cell(1), '.')
	startsWithTime := isNumber && unixUnit(first, first) != 0 && unixUnit(second, second) == 0
	return looksNumeric(only.cell(0)) && !startsWithTime
}

func (t *Table) notef(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

func (t *Table) addColumn(rows []row, header []string, i, width int, format Format) error {
	column := Column{Name: fmt.Sprintf("column %d", i+1)}
	named := i < len(header) && header[i] != ""
	if named {
		column.Name = header[i]
	}
	var empty int
	var texts []row
	for _, r := range rows {
		if cell := r.cell(i); isEmpty(cell) {
			empty++
		} else if v, ok := parseNumber(cell, format.DecimalMark); ok {
			column.Values = append(column.Values, v)
		} else {
			texts = append(texts, r)
		}
	}
	if len(texts) == 0 && len(column.Values) == 0 {
		return nil
	}
	skip := len(texts) > 0 && len(column.Values) <= len(texts) && !looksNumeric(texts[0].cell(i))
	if skip && len(column.Values) > 0 {
		t.notef("%s is mostly text, as on line %d, so its %d numbers are left out", column.Name, texts[0].line, len(column.Values))
	}
	if !skip && width > 1 {
		var err error
		skip, err = t.isTime(column, named, i == 0, format.TimeColumn)
		if err != nil {
			return err
		}
	}
	switch {
	case skip:
		t.Skipped = append(t.Skipped, column.Name)
	case len(texts) > 0:
		return fmt.Errorf("line %d, %s: %.60q is not a plain number with %q as its decimal mark: correct or empty the cell, or set --decimal-mark",
			texts[0].line, column.Name, texts[0].cell(i), format.DecimalMark)
	default:
		t.Columns = append(t.Columns, column)
		t.EmptyCells += empty
	}
	return nil
}
