// Package empty says why a query gives nothing to draw.
//
// It goes down the parsed query to the smallest parts that are empty, by
// evaluating them, and then asks what each lacks. A change that it proposes to
// a query has been tried, and makes that part give something.
package empty

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// These bound the work on one question, beside the limits of each query.
const (
	maxEvaluations = 40
	maxFindings    = 5
	patience       = 20 * time.Second
)

// Cause is the kind of a Finding.
type Cause string

// The causes. docs/query-page.md describes them.
const (
	NothingStored  Cause = "nothing_stored"
	UnknownMetric  Cause = "unknown_metric"
	UnknownLabel   Cause = "unknown_label"
	UnknownValue   Cause = "unknown_value"
	OtherTime      Cause = "other_time"
	Expired        Cause = "expired"
	Deleted        Cause = "deleted"
	ShortWindow    Cause = "short_window"
	MissedBySteps  Cause = "missed_by_steps"
	UnmatchedSides Cause = "unmatched_sides"
	Filtered       Cause = "filtered"
	WrongType      Cause = "wrong_type"
	NotANumber     Cause = "not_a_number"
	// Undetermined names only the part.
	Undetermined Cause = "undetermined"
)

// Finding is one reason why a query is empty.
type Finding struct {
	Cause Cause `json:"cause"`
	// Part is the text of the query that is empty, and Offset the bytes before it.
	Part    string `json:"part"`
	Offset  int    `json:"offset"`
	Message string `json:"message"`
	Fix     *Fix   `json:"fix,omitempty"`
}

// Fix is another query or another time, in Unix seconds, for which the part is not empty.
type Fix struct {
	Label string   `json:"label"`
	Query string   `json:"query,omitempty"`
	Start *float64 `json:"start,omitempty"`
	End   *float64 `json:"end,omitempty"`
}

// Explainer answers for one store.
type Explainer struct {
	Store    *store.Store
	Engine   promql.QueryEngine
	Parser   parser.Parser
	Lookback time.Duration
	// NotStored says, for labels that users may expect, why series lack them.
	NotStored map[string]string
}

// Question is a range query, or an instant query at End if it has no Step. Times are in milliseconds.
type Question struct {
	Query            string
	Start, End, Step int64
}

// ErrBadQuery marks the errors of the question itself.
var ErrBadQuery = errors.New(`invalid parameter "query"`)

// inquiry is the work on one Question.
type inquiry struct {
	*Explainer
	ctx         context.Context
	query       string
	evaluations int
	findings    []Finding
}

// Explain returns no findings for a query that has something to draw.
func (e *Explainer) Explain(ctx context.Context, asked Question) ([]Finding, error) {
	at := grid{start: asked.Start, end: asked.End, step: asked.Step}
	if at.step == 0 {
		at.start = at.end
	}
	expr, err := e.Parser.ParseExpr(asked.Query)
	if err == nil {
		// It settles start(), end() and computed durations, so that parts can be evaluated at other times.
		expr, err = promql.PreprocessExpr(expr, time.UnixMilli(at.start), time.UnixMilli(at.end), milliseconds(at.step))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadQuery, err)
	}
	in := &inquiry{Explainer: e, ctx: ctx, query: asked.Query, findings: []Finding{}}
	// The query itself has all the time that it had when it was asked.
	isEmpty, err := in.isEmpty(expr, at)
	hasNoNumbers := false
	if err == nil && !isEmpty {
		hasNoNumbers, err = in.hasNoNumbers(expr, at)
	}
	if err != nil {
		return nil, err
	}
	var cancel context.CancelFunc
	in.ctx, cancel = context.WithTimeout(ctx, patience)
	defer cancel()
	if isEmpty {
		in.explain(expr, at)
	} else if hasNoNumbers {
		in.explainNoNumbers(expr, at)
	}
	return in.findings, nil
}

// explain adds the findings for an expression that is known to be empty.
func (in *inquiry) explain(expr parser.Expr, at grid) {
	if len(in.findings) >= maxFindings {
		return
	}
	var err error
	switch node := unwrap(expr).(type) {
	case *parser.VectorSelector:
		err = in.explainSelector(node, node, at)
	case *parser.MatrixSelector:
		err = in.explainSelector(node, node.VectorSelector.(*parser.VectorSelector), at)
	case *parser.SubqueryExpr:
		err = in.explainSubquery(node, at)
	case *parser.UnaryExpr:
		in.explain(node.Expr, at)
	case *parser.AggregateExpr:
		err = in.explainAggregation(node, at)
	case *parser.Call:
		err = in.explainCall(node, at)
	case *parser.BinaryExpr:
		err = in.explainBinary(node, at)
	}
	if err != nil {
		in.report(expr, Undetermined, nil, "This part gives nothing. The search for the cause ended here: %s.", reason(err))
	}
}

func reason(err error) string {
	if _, late := errors.AsType[promql.ErrQueryTimeout](err); late || errors.Is(err, context.DeadlineExceeded) {
		return "it took too long"
	}
	return err.Error()
}

func (in *inquiry) report(part parser.Expr, cause Cause, fix *Fix, format string, args ...any) {
	part = unwrap(part)
	found := Finding{cause, in.textOf(part), int(part.PositionRange().Start), fmt.Sprintf(format, args...), fix}
	isRepeat := slices.ContainsFunc(in.findings, func(f Finding) bool { return f.Part == found.Part && f.Message == found.Message })
	if !isRepeat && len(in.findings) < maxFindings {
		in.findings = append(in.findings, found)
	}
}

// unwrap takes off what changes no value.
func unwrap(expr parser.Expr) parser.Expr {
	switch node := expr.(type) {
	case *parser.ParenExpr:
		return unwrap(node.Expr)
	case *parser.StepInvariantExpr:
		return unwrap(node.Expr)
	}
	return expr
}
