// Package regexlimit refuses regular expressions that would take much memory
// to compile. A few bytes can: each x{1000} is a thousand instructions.
package regexlimit

import (
	"fmt"
	"regexp/syntax"
	"strings"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/strutil"
)

const (
	// MaxSize is the most instructions of all expressions in a request. It takes
	// a list of several thousand alternatives, as Grafana's "All" makes.
	MaxSize = 256 << 10
	// classSize is about what a Unicode class such as \pL weighs.
	classSize = 1024
)

// ErrTooLarge is the refusal.
var ErrTooLarge = fmt.Errorf("the regular expressions of this request are too large: together they may compile to %d instructions, about one a character; list fewer alternatives or use smaller repeat counts", MaxSize)

// Budget is what one request has used. The zero value is unused.
type Budget struct{ used int }

// Pattern charges one expression. Syntax errors are left to whoever compiles it.
func (b *Budget) Pattern(pattern string) error {
	size := len(pattern) + classSize*(strings.Count(pattern, `\p`)+strings.Count(pattern, `\P`))
	if b.used+size <= MaxSize && strings.Contains(pattern, "{") {
		if re, err := syntax.Parse(pattern, syntax.Perl); err == nil {
			size = max(size, instructions(re))
		}
	}
	if b.used += size; b.used > MaxSize {
		return ErrTooLarge
	}
	return nil
}

func instructions(re *syntax.Regexp) int {
	size := 1
	if re.Op == syntax.OpLiteral {
		size = len(re.Rune)
	}
	for _, sub := range re.Sub {
		size += instructions(sub)
	}
	if re.Op == syntax.OpRepeat {
		size *= max(re.Min, re.Max, 1)
	}
	return min(size, MaxSize+1)
}

// Query charges every string in a PromQL query, as functions take expressions too.
func (b *Budget) Query(query string) error {
	lexer := parser.Lex(query)
	for item := new(parser.Item); ; {
		switch lexer.NextItem(item); item.Typ {
		case parser.EOF, parser.ERROR:
			return nil
		case parser.STRING:
			if text, err := strutil.Unquote(item.Val); err == nil {
				if err := b.Pattern(text); err != nil {
					return err
				}
			}
		}
	}
}
