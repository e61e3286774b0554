// Package querycost refuses queries that would take much memory or time just to
// be parsed. A few bytes can: each x{1000} in a regular expression is a thousand
// instructions, and PromQL's parser is quadratic in the depth of a query.
package querycost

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
	// MaxTokens is the most tokens of PromQL in a request.
	MaxTokens = 10_000

	// About the memory that each takes at worst. A token's is mostly stack.
	instructionBytes = 200
	tokenBytes       = 1000
)

// The refusals.
var (
	ErrTooLarge = fmt.Errorf("the regular expressions of this request are too large: together they may compile to %d instructions, about one a character; list fewer alternatives or use smaller repeat counts", MaxSize)
	ErrTooLong  = fmt.Errorf("the queries of this request are too long: together they may have %d names, numbers and operators", MaxTokens)
)

// Budget is what one request has used.
type Budget struct {
	// Charge accounts for memory that the request is about to take.
	Charge func(bytes int) error

	instructions, tokens int
}

func (b *Budget) spend(instructions int) error {
	if b.instructions += instructions; b.instructions > MaxSize {
		return ErrTooLarge
	}
	return b.Charge(instructions * instructionBytes)
}

// Pattern charges one expression. Syntax errors are left to whoever compiles it.
func (b *Budget) Pattern(pattern string) error {
	size := len(pattern) + classSize*(strings.Count(pattern, `\p`)+strings.Count(pattern, `\P`))
	if err := b.spend(size); err != nil {
		return err
	}
	if strings.Contains(pattern, "{") {
		if re, err := syntax.Parse(pattern, syntax.Perl); err == nil {
			return b.spend(max(instructions(re)-size, 0))
		}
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

// Query charges the tokens of a PromQL query, and every string in it, as
// functions take expressions too.
func (b *Budget) Query(query string) error {
	lexer, before := parser.Lex(query), b.tokens
	for item := new(parser.Item); b.tokens <= MaxTokens; b.tokens++ {
		switch lexer.NextItem(item); item.Typ {
		case parser.EOF, parser.ERROR:
			return b.Charge((b.tokens - before) * tokenBytes)
		case parser.STRING:
			if text, err := strutil.Unquote(item.Val); err == nil {
				if err := b.Pattern(text); err != nil {
					return err
				}
			}
		}
	}
	return ErrTooLong
}
