package ui

import (
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/prometheus/promql/parser"
)

var queryTemplate = parsePage("query")

// Query is what the query page starts from. The rest comes from the API.
type Query struct {
	// MinTime and MaxTime are the first and last stored timestamp. The first is above the last in an empty store.
	MinTime, MaxTime      int64
	Now                   time.Time
	ExperimentalFunctions bool
}

type queryView struct {
	frame
	Query
	// Functions is JSON: the arguments of each function that the parser takes.
	Functions string
}

// Serve writes the page.
func (q Query) Serve(w http.ResponseWriter) {
	arguments := map[string]string{}
	for name, f := range parser.Functions {
		if !f.Experimental || q.ExperimentalFunctions {
			arguments[name] = describeArguments(f)
		}
	}
	text, _ := json.Marshal(arguments) // strings cannot fail
	render(w, http.StatusOK, queryTemplate, &queryView{frame{"query", "Query"}, q, string(text)})
}

func describeArguments(f *parser.Function) string {
	var types []string
	for _, t := range f.ArgTypes {
		types = append(types, parser.DocumentedType(t))
	}
	switch {
	case f.Variadic < 0:
		types[len(types)-1] += "…"
	case f.Variadic > 0:
		types[len(types)-1] += "?"
	}
	return "(" + strings.Join(types, ", ") + ")"
}
