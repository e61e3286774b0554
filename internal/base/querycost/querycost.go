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

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

const (
	// MaxSize is the most instructions of all expressions in a request, lists aside.
	MaxSize = 256 << 10
	// MaxListBytes is the most text of all lists of plain alternatives in a
	// request. Grafana's "All" makes those, and a query may use one several times.
	MaxListBytes = 4 << 20
	// minListLength is how many alternatives make a list.
	minListLength = 8
	// classSize is about what a Unicode class such as \pL weighs.
	classSize = 1024
	// MaxTokens is the most tokens of PromQL in a request.
	MaxTokens = 10_000

	// About the memory that each takes at worst. A token's is mostly stack.
	instructionBytes = 200
	tokenBytes       = 1000
	listByteBytes    = 64
	alternativeBytes = 160
)

// The refusals.
var (
	ErrTooLarge    = fmt.Errorf("the regular expressions of this request are too large: together they may compile to %d instructions, about one a character; use fewer or smaller repeat counts and classes", MaxSize)
	ErrListTooLong = fmt.Errorf("the regular expressions of this request list more than %s of alternatives: select fewer, or use .* for all", units.Bytes(MaxListBytes))
	ErrTooLong     = fmt.Errorf("the queries of this request are too long: together they may have %d names, numbers and operators", MaxTokens)
)

// Budget is what one request has used.
type Budget struct {
	// Charge accounts for memory that the request is about to take.
	Charge func(bytes int) error

	instructions, listBytes, tokens int
}

func (b *Budget) spend(instructions int) error {
	b.instructions += instructions
	if b.instructions > MaxSize {
		return ErrTooLarge
	}
	return b.Charge(instructions * instructionBytes)
}

// Pattern charges one expression. Syntax errors are left to whoever compiles it.
func (b *Budget) Pattern(pattern string) error {
	size := len(pattern) + classSize*(strings.Count(pattern, `\p`)+strings.Count(pattern, `\P`))
	listBytes, alternatives := measureLists(pattern)
	b.listBytes += listBytes
	if b.listBytes > MaxListBytes {
		return ErrListTooLong
	}
	if err := b.spend(size - listBytes); err != nil {
		return err
	}
	if err := b.Charge(listBytes*listByteBytes + alternatives*alternativeBytes); err != nil {
		return err
	}
	if strings.Contains(pattern, "{") {
		if re, err := syntax.Parse(pattern, syntax.Perl); err == nil {
			return b.spend(max(instructions(re)-size, 0))
		}
	}
	return nil
}

// measureLists finds the stretches of a pattern that are many alternatives of
// plain text, in which punctuation may be escaped and a dot need not be.
func measureLists(pattern string) (bytes, alternatives int) {
	start, bars := 0, 0
	endStretch := func(end int) {
		if bars+1 >= minListLength {
			bytes += end - start
			alternatives += bars + 1
		}
		start, bars = end+1, 0
	}
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '|':
			bars++
		case c == '\\' && i+1 < len(pattern) && strings.IndexByte(punctuation, pattern[i+1]) >= 0:
			i++
		case strings.IndexByte(`\()[]{}*+?^$`, c) >= 0:
			endStretch(i)
		}
	}
	endStretch(len(pattern))
	return bytes, alternatives
}

const punctuation = "!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~ "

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
	return min(size, 2*(MaxSize+MaxListBytes))
}

// Query charges the tokens of a PromQL query, and every string in it, as
// functions take expressions too.
func (b *Budget) Query(query string) error {
	lexer, before := parser.Lex(query), b.tokens
	for item := new(parser.Item); b.tokens <= MaxTokens; b.tokens++ {
		lexer.NextItem(item)
		switch item.Typ {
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
