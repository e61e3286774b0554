package empty

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/promql/parser"
)

func (in *inquiry) explainBinary(node *parser.BinaryExpr, at grid) error {
	sides := []parser.Expr{node.LHS, node.RHS}
	if node.Op == parser.LUNLESS {
		sides = sides[:1]
	}
	var emptySides []parser.Expr
	for _, side := range sides {
		isEmpty, err := true, error(nil)
		if node.Op != parser.LOR { // whose sides must both be empty
			isEmpty, err = in.isEmpty(side, at)
		}
		if err != nil && len(emptySides) == 0 {
			return err
		}
		if isEmpty && err == nil {
			emptySides = append(emptySides, side)
		}
	}
	for _, side := range emptySides {
		in.explain(side, at)
	}
	switch {
	case len(emptySides) > 0:
		return nil
	case node.Op == parser.LUNLESS:
		in.report(node, Filtered, nil, "Every series on the left of unless has a match on the right, so none is left.")
		return nil
	case node.LHS.Type() == parser.ValueTypeVector && node.RHS.Type() == parser.ValueTypeVector:
		if explained, err := in.explainMatching(node, at); explained || err != nil {
			return err
		}
	}
	return in.explainValues(node, at)
}

// explainValues is for sides that meet.
func (in *inquiry) explainValues(node *parser.BinaryExpr, at grid) error {
	if !node.Op.IsComparisonOperator() || node.ReturnBool {
		in.report(node, WrongType, nil, "%s cannot be applied to these sides, of which at least one is a native histogram. Take a number from it first, as histogram_quantile or histogram_count does.", node.Op)
		return nil
	}
	message := "The comparison is false for every series at every step, and so keeps none."
	for i, side := range []parser.Expr{node.LHS, node.RHS} {
		if _, isLiteral := unwrap(side).(*parser.NumberLiteral); isLiteral {
			continue
		}
		values, err := in.describeValues(asVector(side.String(), side.Type()), at)
		if err != nil {
			return err
		}
		message += fmt.Sprintf(" The %s side %s.", []string{"left", "right"}[i], values)
	}
	in.report(node, Filtered, nil, "%s", message)
	return nil
}

func (in *inquiry) describeValues(vector string, at grid) (string, error) {
	lowest, found, err := in.extreme("min", vector, at)
	if err != nil || !found {
		return "has no numbers, only NaN or native histograms", err
	}
	highest, _, err := in.extreme("max", vector, at)
	if lowest == highest {
		return "is always " + formatValue(lowest), err
	}
	return fmt.Sprintf("ranges from %s to %s", formatValue(lowest), formatValue(highest)), err
}

// explainMatching reports whether no series of one side meets one of the other.
func (in *inquiry) explainMatching(node *parser.BinaryExpr, at grid) (bool, error) {
	matching := node.VectorMatching
	names := labelList(matching.MatchingLabels)
	modifier, grouping := "ignoring "+names, "without "+names
	if matching.On {
		modifier, grouping = "on "+names, "by "+names
	}
	if meet, err := in.gives(fmt.Sprintf("(%s) and %s (%s)", node.LHS, modifier, node.RHS), at); meet || err != nil {
		return false, err
	}
	var sides [2]side
	for i, expr := range []parser.Expr{node.LHS, node.RHS} {
		result, err := in.evaluate(fmt.Sprintf("group %s (%s)", grouping, expr), at)
		if err != nil {
			return false, err
		}
		sides[i] = sideOf(result.series)
	}
	left, right := sides[0], sides[1]
	if left.sharesSeriesWith(right) {
		in.report(node, UnmatchedSides, nil, "Both sides have series with the same labels, but never at the same step.")
		return true, nil
	}
	differences, agreed := compare(left, right)
	in.report(node, UnmatchedSides, in.tryMatching(node, withoutHindrances(agreed, left, right), at),
		"Both sides have series, but %s pairs only those whose labels are the same, and none are. %s", node.Op, strings.Join(differences, " "))
	return true, nil
}

// tryMatching matches on the labels in which the sides agree. Without any, a pairing would be a guess.
func (in *inquiry) tryMatching(node *parser.BinaryExpr, agreed []string, at grid) *Fix {
	if len(agreed) == 0 {
		return nil
	}
	_, from := in.placeOf(node.LHS)
	to, _ := in.placeOf(node.RHS)
	operator, groups := node.Op.String(), []string{"", " group_left ()", " group_right ()"}
	if node.ReturnBool {
		operator += " bool"
	}
	switch matching := node.VectorMatching; matching.Card {
	case parser.CardManyToMany:
		groups = groups[:1]
	case parser.CardManyToOne:
		groups = []string{" group_left " + labelList(matching.Include)}
	case parser.CardOneToMany:
		groups = []string{" group_right " + labelList(matching.Include)}
	}
	for _, group := range groups {
		modifiers := "on " + labelList(agreed) + group
		if fix := in.try(node, edit{from, to, " " + operator + " " + modifiers + " "}, at, "Use "+modifiers); fix != nil {
			return fix
		}
	}
	return nil
}

func labelList(names []string) string {
	texts := slices.Clone(names)
	for i, name := range names {
		texts[i] = labelText(name)
	}
	return "(" + strings.Join(texts, ", ") + ")"
}
