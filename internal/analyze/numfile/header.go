package numfile

import (
	"fmt"
	"math"
	"regexp"
	"slices"
)

var (
	totalName    = regexp.MustCompile(`(?i)^(grand )?(totals?|sum):?$`)
	clockPattern = regexp.MustCompile(`^\d{1,2}:\d\d`)
)

func isMoment(cell string) bool {
	return datePattern.MatchString(cell) || clockPattern.MatchString(cell)
}

func isWord(cell string) bool { return !isEmpty(cell) && !looksNumeric(cell) && !isMoment(cell) }

func (r row) hasNumber() bool { return slices.ContainsFunc(r.cells, looksNumeric) }

// splitHeader drops titles and a row of totals, and returns the header, if any, and the rows of data.
func (t *Table) splitHeader(rows []row, answer Answer) (header []string, data []row, _ error) {
	width := usualWidth(rows)
	first := firstData(rows, width)
	if first < 0 {
		return nil, nil, nil
	}
	above, data := rows[:first], rows[first:]
	names := findNames(above, width)
	if names.cells == nil && answer != No && len(data) > 1 {
		if answer == 0 && !headsWithWord(data) && standsOut(data) {
			return nil, nil, fmt.Errorf("line %d may have the names of the columns, or values: set --header=yes or --header=no", data[0].line)
		}
		if answer == Yes || headsWithWord(data) {
			names, data = data[0], data[1:]
		}
	}
	for _, r := range above {
		if r.line != names.line && r.hasNumber() {
			t.notef("line %d is taken for a title, and left out", r.line)
		}
	}
	if last := len(data) - 1; last > 0 && totalName.MatchString(data[last].cells[0]) {
		t.notef("line %d is taken for totals, and left out", data[last].line)
		data = data[:last]
	}
	repeatsNames := func(r row) bool { return slices.Equal(r.cells, names.cells) && slices.ContainsFunc(r.cells, isWord) }
	return names.cells, slices.DeleteFunc(data, repeatsNames), nil
}

// firstData returns the index of the first row of data, or -1. Rows in which
// some columns have not begun look like captions, but follow the names or start with a time.
func firstData(rows []row, width int) int {
	first := slices.IndexFunc(rows, func(r row) bool { return r.isData(width) })
	if first < 0 {
		return first
	}
	for first > 0 && len(rows[first-1].cells) > 1 && isMoment(rows[first-1].cells[0]) {
		first--
	}
	start := first
	for start > 0 && rows[start-1].hasNumber() {
		start--
	}
	if start > 0 && width > 1 && rows[start-1].filled() >= width {
		return start
	}
	return first
}

// findNames returns, of several rows above the data such as names and then units, the first of the fullest.
func findNames(above []row, width int) (names row) {
	for _, r := range above {
		isCaption := r.filled() < width && r.hasNumber() // as in "Year,2024,"
		fullEnough := r.filled() >= max(width-1, min(width, 2)) && len(r.cells) >= width
		if !isCaption && fullEnough && (names.filled() < min(r.filled(), width) || width == 1) {
			names = r
		}
	}
	return names
}

// headsWithWord reports whether the first row, though it has numbers, has a word
// above a column that has none, or the empty corner that data frames leave.
func headsWithWord(rows []row) bool {
	for i, cell := range rows[0].cells {
		var words, others int
		for _, r := range rows[1:] {
			if isWord(r.cell(i)) {
				words++
			} else if !isEmpty(r.cell(i)) {
				others++
			}
		}
		isCorner := i == 0 && cell == "" && others == len(rows)-1 && (isMoment(rows[1].cell(0)) || rows[1].cell(0) == "0")
		if isCorner || isWord(cell) && words == 0 && others > 0 {
			return true
		}
	}
	return false
}

// standsOut reports whether the first row looks like years or status codes:
// rising whole numbers of three or four digits, each unlike the column below it.
func standsOut(rows []row) bool {
	var names []float64
	for i, cell := range rows[0].cells {
		name, isNumber := parseNumber(cell, '.')
		if !isNumber {
			continue
		}
		if len(cell) < 3 || len(cell) > 4 || name != math.Trunc(name) || name < 100 {
			return false
		}
		for _, r := range rows[1:] {
			if v, ok := parseNumber(r.cell(i), '.'); ok && name/2 < v && v < 2*name {
				return false
			}
		}
		names = append(names, name)
	}
	return len(names) > 1 && slices.IsSorted(names) && len(slices.Compact(names)) == len(names)
}
