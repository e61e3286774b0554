package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// latestSeconds is in the year 5138. Any time since 1973 in milliseconds is above it.
const latestSeconds = 1e11

// deletion is a request to delete_series that has been checked.
type deletion struct {
	selectors  [][]*labels.Matcher
	mint, maxt int64
	dryRun     bool
}

// misspelt has names that are ignored elsewhere, and whose loss would widen a delete.
var misspelt = map[string]string{
	"start": "start", "starts": "start", "starttime": "start", "from": "start", "since": "start", "begin": "start",
	"end": "end", "ends": "end", "endtime": "end", "to": "end", "until": "end", "stop": "end",
	"dryrun": "dry_run", "dry": "dry_run",
}

var punctuation = strings.NewReplacer("_", "", "-", "", "[]", "", " ", "")

// parseDeletion checks all of a request before any of it takes effect.
func parseDeletion(form url.Values) (d deletion, err error) {
	for name := range form {
		if meant := misspelt[punctuation.Replace(strings.ToLower(name))]; meant != "" && meant != name {
			return d, fmt.Errorf("unknown parameter %q: write %s", name, meant)
		}
	}
	if len(form["match[]"]) == 0 {
		return d, errors.New("no match[] parameter provided")
	}
	for _, text := range form["match[]"] {
		selector, err := config.ParseSelector(text)
		if err != nil {
			return d, fmt.Errorf("invalid parameter \"match[]\": %w", err)
		}
		if len(selector) == 0 {
			return d, errors.New(`invalid parameter "match[]": it is empty. To delete all series, write {__name__=~".*"}`)
		}
		d.selectors = append(d.selectors, selector)
	}
	d.mint, err = parseDeletionTime(form, "start", math.MinInt64)
	if err != nil {
		return d, err
	}
	d.maxt, err = parseDeletionTime(form, "end", math.MaxInt64)
	if err != nil {
		return d, err
	}
	if d.mint > d.maxt {
		return d, errors.New("end is before start")
	}
	if form.Has("dry_run") {
		d.dryRun, err = strconv.ParseBool(cmp.Or(form.Get("dry_run"), "true"))
		if err != nil {
			return d, errors.New(`invalid parameter "dry_run": it must be true or false`)
		}
	}
	return d, nil
}

func parseDeletionTime(form url.Values, name string, absent int64) (int64, error) {
	text := form.Get(name)
	switch text {
	case "":
		return absent, nil
	case v1.MinTime.Format(time.RFC3339Nano): // Prometheus's client sends these two for "no bound"
		return math.MinInt64, nil
	case v1.MaxTime.Format(time.RFC3339Nano):
		return math.MaxInt64, nil
	}
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return t.UnixMilli(), nil
	}
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(seconds) {
		return 0, fmt.Errorf("invalid parameter %q: %q is not a time such as 2026-01-31T12:00:00Z or Unix seconds", name, text)
	}
	if math.Abs(seconds) >= latestSeconds {
		return 0, fmt.Errorf("invalid parameter %q: %s is thousands of years away. Times are in seconds, not milliseconds; for no bound, leave it out", name, text)
	}
	return int64(math.Round(seconds * 1000)), nil
}

func (r *routing) serveDelete(w http.ResponseWriter, request *http.Request) {
	d, err := parseDeletion(request.Form)
	if err != nil {
		replyError(w, http.StatusBadRequest, "bad_data", err)
		return
	}
	if d.dryRun {
		count, err := countDeletion(request.Context(), r.store, &d)
		if err != nil {
			replyError(w, http.StatusInternalServerError, "internal", err)
			return
		}
		reply(w, http.StatusOK, v1.Response{Status: "success", Data: count, Warnings: r.deleteWarnings()})
		return
	}
	for _, selector := range d.selectors {
		if err := r.store.Delete(request.Context(), d.mint, d.maxt, selector...); err != nil {
			replyError(w, http.StatusInternalServerError, "internal", err)
			return
		}
	}
	_ = level.Info(r.logger).Log("msg", "Deleted series", "match", strings.Join(request.Form["match[]"], " "),
		"start", request.Form.Get("start"), "end", request.Form.Get("end"), "client", request.RemoteAddr)
	r.replyDeleted(w)
}

// listedSeries is how many series a dry run names.
const listedSeries = 10

// deletionCount is the answer to a dry run.
type deletionCount struct {
	Series  int64 `json:"series"`
	Samples int64 `json:"samples"`
	// First and Last are the times of the earliest and the latest of those samples.
	First    string          `json:"first,omitempty"`
	Last     string          `json:"last,omitempty"`
	Examples []labels.Labels `json:"examples"`
}

// countDeletion counts a series once, however many selectors it meets.
func countDeletion(ctx context.Context, db storage.Queryable, d *deletion) (deletionCount, error) {
	count := deletionCount{Examples: []labels.Labels{}}
	q, err := db.Querier(d.mint, d.maxt)
	if err != nil {
		return count, err
	}
	defer q.Close()
	var sets []storage.SeriesSet
	for _, selector := range d.selectors {
		sets = append(sets, q.Select(ctx, true, nil, selector...))
	}
	series := storage.NewMergeSeriesSet(sets, 0, func(same ...storage.Series) storage.Series { return same[0] })
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	var it chunkenc.Iterator
	for series.Next() {
		before := count.Samples
		it = series.At().Iterator(it)
		for it.Next() != chunkenc.ValNone {
			count.Samples++
			first, last = min(first, it.AtT()), max(last, it.AtT())
		}
		if it.Err() != nil {
			return count, it.Err()
		}
		if count.Samples == before {
			continue
		}
		count.Series++
		if len(count.Examples) < listedSeries {
			count.Examples = append(count.Examples, series.At().Labels().Copy())
		}
	}
	if count.Samples > 0 {
		count.First, count.Last = time.UnixMilli(first).UTC().Format(time.RFC3339Nano), time.UnixMilli(last).UTC().Format(time.RFC3339Nano)
	}
	return count, series.Err()
}
