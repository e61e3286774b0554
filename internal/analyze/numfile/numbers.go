package numfile

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var emptyCells = map[string]bool{"": true, "-": true, "na": true, "n/a": true, "#n/a": true, "null": true, "none": true, `\n`: true}

// isEmpty reports whether a cell is blank or a usual word for that. NaN is a value.
func isEmpty(cell string) bool { return len(cell) <= 4 && emptyCells[strings.ToLower(cell)] }

// numeric also matches numbers that parseNumber refuses, such as 5% or $5, so
// that those are reported and not taken for text.
var numeric = regexp.MustCompile(`^(?i)[-+(']?[$€£]? ?-?([.,]?\d[\d.,' ]*(e[-+]?\d+)?|nan|inf|infinity)[-)]? ?[%$€£]?$`)

func looksNumeric(cell string) bool {
	return numeric.MatchString(cell) && !datePattern.MatchString(cell)
}

// grouped matches a number with thousands set apart, for each decimal mark.
var grouped = map[rune]*regexp.Regexp{
	'.': regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?$`),
	',': regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?$`),
}

func parseNumber(cell string, mark rune) (float64, bool) {
	if strings.ContainsAny(cell, ", '") || mark == ',' && strings.Contains(cell, ".") {
		isGrouped := grouped[mark].MatchString(cell)
		if !isGrouped && (mark == '.' || strings.Contains(cell, ".")) {
			return 0, false
		}
		cell = strings.Map(func(r rune) rune {
			switch {
			case r == mark:
				return '.'
			case isGrouped && strings.ContainsRune(",. '", r):
				return -1
			}
			return r
		}, cell)
	}
	v, err := strconv.ParseFloat(cell, 64)
	return v, err == nil && !strings.ContainsAny(cell, "xX_")
}

// findDecimalMark returns the mark of the first cell that only one mark explains.
func findDecimalMark(rows []row, delimiter rune) (rune, error) {
	var unclear string
	var unclearLine int
	for _, r := range rows {
		for _, cell := range r.cells {
			if !strings.ContainsAny(cell, ",.") {
				continue
			}
			_, withPoint := parseNumber(cell, '.')
			_, withComma := parseNumber(cell, ',')
			switch {
			case withPoint && !withComma:
				return '.', nil
			case withComma && !withPoint:
				return ',', nil
			case withPoint && unclear == "" && (strings.Contains(cell, ",") || delimiter == ';'):
				unclear, unclearLine = cell, r.line
			}
		}
	}
	if unclear != "" {
		return 0, fmt.Errorf("line %d: in %q the mark may set off decimals or thousands: set --decimal-mark", unclearLine, unclear)
	}
	return '.', nil
}
