package numfile

import (
	"regexp"
	"strings"
)

var (
	// bracketed matches a list as a program prints it, also with a name or as numpy's array(...).
	bracketed = regexp.MustCompile(`(?s)^\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?[\[({](.*)[\])}](?:, *dtype=\w+)?\)?;?\s*$`)
	innerList = regexp.MustCompile(`[\[(]([^\[\]()]*)[\])]`)
	listGap   = regexp.MustCompile(`\s*[,;]\s*|\s+`)
)

// withoutBrackets makes a list in brackets one row, and a list of lists a row
// each. Lines stay where they are only in text without brackets.
func withoutBrackets(text string, format *Format) string {
	match := bracketed.FindStringSubmatch(text)
	if match == nil || format.DecimalMark == ',' {
		return text
	}
	whole := "[" + match[1] + "]"
	if strings.ContainsAny(match[1], "{}") || strings.Trim(innerList.ReplaceAllString(whole, ""), "[](),; \t\n") != "" {
		return text
	}
	var rows []string
	for _, list := range innerList.FindAllStringSubmatch(whole, -1) {
		rows = append(rows, listGap.ReplaceAllString(strings.TrimSpace(list[1]), ","))
	}
	format.Delimiter, format.DecimalMark = ',', '.'
	if len(rows) == 1 && format.TimeColumn == 0 {
		format.TimeColumn = No
	}
	return strings.Join(rows, "\n")
}
