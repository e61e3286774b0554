package empty

import (
	"strings"

	"github.com/prometheus/prometheus/promql/parser"
)

// edit replaces bytes [from, to) of the query, and so keeps the rest as the user wrote it.
type edit struct {
	from, to int
	text     string
}

func (in *inquiry) placeOf(part parser.Node) (from, to int) {
	place := part.PositionRange()
	from = min(max(int(place.Start), 0), len(in.query))
	return from, min(max(int(place.End), from), len(in.query))
}

func (in *inquiry) textOf(part parser.Node) string {
	from, to := in.placeOf(part)
	return in.query[from:to]
}

func (in *inquiry) replacing(part parser.Node, text string) edit {
	from, to := in.placeOf(part)
	return edit{from, to, text}
}

// rewindowed gives a range selector or a subquery another range.
func (in *inquiry) rewindowed(windowed parser.Expr, window int64) edit {
	from, _ := in.placeOf(windowed)
	text := in.textOf(windowed)
	opening := strings.LastIndexByte(text, '[') + 1
	return edit{from + opening, from + opening + max(strings.IndexAny(text[opening:], ":]"), 0), formatDuration(window)}
}

// try returns the Fix of an edit within a part, or nil unless the part then gives something.
func (in *inquiry) try(part parser.Expr, change edit, at grid, label string) *Fix {
	from, to := in.placeOf(part)
	if change.from < from || change.from > change.to || change.to > to {
		return nil
	}
	edited := in.query[from:change.from] + change.text + in.query[change.to:to]
	whole := in.query[:from] + edited + in.query[to:]
	if _, err := in.Parser.ParseExpr(whole); err != nil {
		return nil
	}
	if gives, _ := in.gives(asVector(edited, part.Type()), at); !gives { // a fix that fails is none
		return nil
	}
	return &Fix{Label: label, Query: whole}
}

// goTo returns the Fix that moves the question so that a part is evaluated from start to end, or nil if it is pinned.
func goTo(start, end int64, at grid) *Fix {
	if at.pinned {
		return nil
	}
	fix := &Fix{Label: "Go to that time", End: new(float64(end+at.shift) / 1000)}
	if start < end && !at.inSubquery {
		fix.Start = new(float64(start+at.shift) / 1000)
	}
	return fix
}
