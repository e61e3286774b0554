package ui

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/rules"
)

var trialTemplate = parsePage("trial")

// Trial is the page that says when an alert would have fired.
type Trial struct {
	rules.Trial
	// Form has the fields as they were typed.
	Form    url.Values
	Verdict *rules.Verdict
	Err     error
}

// ParseTrial reads the page's form. interval is for one that has none.
func ParseTrial(form url.Values, interval time.Duration, now time.Time) Trial {
	t := Trial{Form: url.Values{"name": {form.Get("name")}, "end": {form.Get("end")}}}
	duration := func(name string, absent time.Duration) time.Duration {
		t.Form.Set(name, cmp.Or(form.Get(name), model.Duration(absent).String()))
		d, err := model.ParseDuration(t.Form.Get(name))
		if err != nil || d == 0 && absent > 0 {
			t.Err = fmt.Errorf("%s: %q is not a duration such as 5m, 2h or 30d", name, t.Form.Get(name))
		}
		return time.Duration(d)
	}
	t.Expr, t.Interval, t.For, t.KeepFiringFor = form.Get("query"), duration("interval", interval), duration("for", 0), duration("keep_firing_for", 0)
	length, end := duration("range", 7*day), now
	if text := form.Get("end"); text != "" {
		var err error
		if end, err = parseEnd(text); err != nil {
			t.Err = err
		}
	}
	t.Times = timespan.Of(end.Add(-length).UnixMilli(), end.UnixMilli())
	return t
}

func parseEnd(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04", "2006-01-02 15:04", time.DateTime, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("end: it must be a time in UTC such as 2026-01-31 12:00")
}

type trialView struct {
	frame
	Trial
	Lane []laneSpan
	Rows []firingRow
}

type firingRow struct{ Brief, Labels, Link, From, Until, Length string }

// Serve writes the page.
func (t Trial) Serve(w http.ResponseWriter) {
	v, status := &trialView{frame: frame{"rules", "Try an alert"}, Trial: t}, http.StatusOK
	if t.Err != nil {
		status = http.StatusBadRequest
	}
	if t.Verdict != nil {
		v.Lane = lane(t.Times, "failed", t.Verdict.Times)
		var series []labels.Labels
		for _, f := range t.Verdict.Firings {
			series = append(series, f.Labels)
		}
		brief := briefLabels(series)
		for i, f := range t.Verdict.Firings {
			length := time.Duration(f.Times.Max-f.Times.Min) * time.Millisecond
			around := url.Values{
				"range": {model.Duration(length + t.For + 2*time.Hour).String()}, "end": {time.UnixMilli(f.Times.Max).Add(time.Hour).UTC().Format(time.RFC3339)},
			}
			row := firingRow{brief[i], f.Labels.String(), graphLink(t.Expr) + "&" + around.Encode(), formatTime(f.Times.Min), formatTime(f.Times.Max), formatSpan(length)}
			if f.Open {
				row.Until = "still firing"
			}
			v.Rows = append(v.Rows, row)
		}
	}
	render(w, status, trialTemplate, v)
}
