package ui

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/rules"
)

var rulesTemplate = parsePage("rules")

// listedAlerts bounds the alerts that are shown of one rule.
const listedAlerts = 20

// RulesPage is what the page of rules shows.
type RulesPage struct {
	Groups        []*promrules.Group
	Pasts         map[promrules.Rule]*rules.Past
	Alertmanagers int
	Fills         bool
	Now           time.Time
}

type rulesView struct {
	frame
	RulesPage
	Cards                                                  []groupCard
	Recording, Alerting, Failing, Firing, Pending, Yielded int
	PendingSteps                                           int64
	Left                                                   string
}

type groupCard struct {
	Name, File, Timing string
	Rows               []ruleRow
}

type ruleRow struct {
	Name, Labels, Expr, Link string
	// State is a word, and Mood the class of its colour.
	State, Mood     string
	Problems, Notes []string

	Lane          []laneSpan
	Covered, Left string

	Trial      string
	Alerts     []alertRow
	MoreAlerts int
}

// alertRow has all Labels, and the Brief ones that tell it from the others of its rule.
type alertRow struct{ Brief, Labels, State string }

// laneSpan is a stretch of a bar of time, in percent.
type laneSpan struct{ Class, X, Width string }

// lane draws sets of time over each other. Each span is wide enough to be seen.
func lane(whole timespan.Span, class string, times timespan.Set) (spans []laneSpan) {
	for _, s := range times.Within(whole) {
		width := max(100*s.ShareOf(whole), 0.4)
		x := min(100*float64(s.Min-whole.Min)/whole.Length(), 100-width)
		spans = append(spans, laneSpan{class, fmt.Sprintf("%.2f%%", x), fmt.Sprintf("%.2f%%", width)})
	}
	return spans
}

func formatTimes(s timespan.Span) string { return formatTime(s.Min) + " to " + formatTime(s.Max) }

func formatLeft(left time.Duration) string {
	if left == 0 {
		return "waiting"
	}
	return "about " + formatSpan(max(left, time.Second)) + " left"
}

func labelsText(ls labels.Labels) string {
	if ls.IsEmpty() {
		return ""
	}
	return ls.String()
}

// Serve writes the page.
func (r RulesPage) Serve(w http.ResponseWriter) {
	v := &rulesView{frame: frame{"rules", "Rules"}, RulesPage: r}
	for _, g := range r.Groups {
		card := groupCard{Name: g.Name(), File: g.File(), Timing: fmt.Sprintf("every %s, %s behind", model.Duration(g.Interval()), model.Duration(g.QueryOffset()))}
		if last := g.GetLastEvaluation(); !last.IsZero() {
			card.Timing += fmt.Sprintf(" · ran %s, in %d ms", formatAgo(last, r.Now), g.GetEvaluationTime().Milliseconds())
		}
		for _, rule := range g.Rules() {
			card.Rows = append(card.Rows, v.row(g, rule))
		}
		v.Cards = append(v.Cards, card)
	}
	var left time.Duration
	for _, past := range r.Pasts {
		v.PendingSteps, left = v.PendingSteps+past.PendingSteps, left+past.Left
	}
	v.Left = formatLeft(left)
	render(w, http.StatusOK, rulesTemplate, v)
}

func (v *rulesView) row(g *promrules.Group, rule promrules.Rule) ruleRow {
	row := ruleRow{Name: rule.Name(), Labels: labelsText(rule.Labels()), Expr: rule.Query().String(), State: "ok", Mood: "good"}
	if alert, ok := rule.(*promrules.AlertingRule); ok {
		v.Alerting++
		v.addAlerts(&row, g, alert)
	} else {
		v.Recording++
		row.Link = graphLink(metricSelector(rule.Name()))
		v.addPast(&row, v.Pasts[rule])
	}
	if err := rule.LastError(); err != nil {
		v.Failing++
		row.State, row.Mood, row.Problems = "failing", "bad", append(row.Problems, fmt.Sprintf("The latest evaluation failed: %.1000s", err))
	} else if rule.Health() == promrules.HealthUnknown && row.Mood == "good" {
		row.State, row.Mood = "waiting", "idle"
	}
	return row
}

func (v *rulesView) addAlerts(row *ruleRow, g *promrules.Group, rule *promrules.AlertingRule) {
	row.Link = graphLink(row.Expr)
	row.Trial = "trial?" + url.Values{
		"name": {rule.Name()}, "query": {row.Expr}, "interval": {model.Duration(g.Interval()).String()},
		"for": {model.Duration(rule.HoldDuration()).String()}, "keep_firing_for": {model.Duration(rule.KeepFiringFor()).String()},
	}.Encode()
	alerts := rule.ActiveAlerts()
	slices.SortFunc(alerts, func(a, b *promrules.Alert) int {
		if a.State != b.State {
			return int(b.State - a.State)
		}
		return labels.Compare(a.Labels, b.Labels)
	})
	for _, a := range slices.Backward(alerts) {
		if a.State == promrules.StateFiring {
			v.Firing, row.State, row.Mood = v.Firing+1, "firing", "bad"
		} else {
			v.Pending, row.State, row.Mood = v.Pending+1, "pending", "warn"
		}
	}
	var listed []labels.Labels
	for _, a := range alerts[:min(len(alerts), listedAlerts)] {
		listed = append(listed, labels.NewBuilder(a.Labels).Del(model.AlertNameLabel).Labels())
	}
	for i, brief := range briefLabels(listed) {
		a := alerts[i]
		row.Alerts = append(row.Alerts, alertRow{brief, listed[i].String(), fmt.Sprintf("%s, active since %s, value %.6g", a.State, formatTime(a.ActiveAt.UnixMilli()), a.Value)})
	}
	row.MoreAlerts = len(alerts) - len(row.Alerts)
}

func (v *rulesView) addPast(row *ruleRow, past *rules.Past) {
	if past == nil {
		row.Notes = append(row.Notes, "An earlier rule is the same, and records the results of both.")
		return
	}
	whole := past.Covered.Hull().Hull(past.Pending.Hull())
	row.Lane = slices.Concat(lane(whole, "covered", past.Covered), lane(whole, "sent", past.Yielded), lane(whole, "failed", past.Failed), lane(whole, "due", past.Pending))
	row.Covered, row.Left = "nothing yet", "complete"
	if len(past.Covered) > 0 {
		row.Covered = formatTimes(past.Covered.Hull())
	}
	if past.PendingSteps > 0 {
		row.State, row.Mood, row.Left = "filling", "busy", formatCount(past.PendingSteps)+" steps, "+formatLeft(past.Left)
	} else if !v.Fills {
		row.Left = "filling is off"
	}
	if past.FailedSteps > 0 {
		row.Problems = append(row.Problems, fmt.Sprintf("Failed at %s of its steps from %s: %s", formatCount(past.FailedSteps), formatTimes(past.Failed.Hull()), past.Failure))
	} else if past.Failure != "" {
		row.Problems = append(row.Problems, "Filling is put off: "+past.Failure)
	}
	if len(past.Yielded) > 0 {
		v.Yielded++
		row.Notes = append(row.Notes, "A sender or an import wrote this metric from "+formatTimes(past.Yielded.Hull())+". The rule leaves that time to it, so that no sum is doubled.")
	}
	if len(past.Frozen) > 0 {
		row.Notes = append(row.Notes, "Results from "+formatTimes(past.Frozen.Hull())+" are of an earlier expression, or were deleted. They stay so unless they are recomputed.")
	}
	if past.Dropped {
		row.Notes = append(row.Notes, "relabel_configs drops results of this rule.")
	}
	if past.Stepwise && past.PendingSteps > 0 {
		row.Notes = append(row.Notes, "It reads its own results, or the bounds of its query, so it is filled one step at a time.")
	}
}
