package source

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// learnAdapter settles how to get the series of another adapter as it stores them.
func (v *server) learnAdapter(ctx context.Context) error {
	v.chooseSelectors(func(string) bool { return true })
	stored := &storedRead{v.client}
	err := v.probe(ctx, stored)
	if err == nil {
		v.protocol = stored
		return nil
	} else if !isRefusal(err) {
		return err
	}
	v.protocol = &olderAdapterRead{v.protocol, v}
	settings, err := v.settings(ctx)
	if err != nil {
		return fmt.Errorf("the external labels that the adapter adds to its series are unknown: %w", err)
	}
	external := settings.externalLabels()
	v.chooseSelectors(func(name string) bool { return !external.Has(name) })
	if !external.IsEmpty() {
		v.restore, err = v.withoutExternal(ctx, external)
	}
	return err
}

// storedRead is transfer.ReadPath.
type storedRead struct{ client *httpapi.Client }

func (r *storedRead) read(ctx context.Context, matchers []*labels.Matcher, window timespan.Span, to delivery) error {
	response, err := r.client.Do(ctx, httpapi.Request{Path: transfer.ReadPath, Query: url.Values{
		"match[]": {selectorText(matchers)}, "mint": {strconv.FormatInt(window.Min, 10)}, "maxt": {strconv.FormatInt(window.Max, 10)},
	}})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.Header.Get("Content-Type") != transfer.ReadContentType {
		return fmt.Errorf("%s%s: %w", r.client, transfer.ReadPath, errWrongAnswer)
	}
	var s Series
	return transfer.ReadStored(response.Body, to.warn, func(run *transfer.StoredRun) error {
		s = Series{Labels: run.Labels, Samples: run.Samples, Aged: run.Aged}
		return to.add(&s)
	})
}

// olderAdapterRead is the remote read of a release without transfer.ReadPath.
// Only the annotation of a query tells what that has aged, and not which series.
type olderAdapterRead struct {
	protocol
	server *server
}

var agedAnnotation = regexp.MustCompile(`have been aged \((?:precision (\S+%))?(?:, )?(?:resolution (\w+))?\)`)

func (r *olderAdapterRead) read(ctx context.Context, matchers []*labels.Matcher, window timespan.Span, to delivery) error {
	aged, err := r.history(ctx, matchers, window)
	if err != nil {
		return fmt.Errorf("ask what the adapter has aged: %w", err)
	}
	return r.protocol.read(ctx, matchers, window, delivery{
		add: func(s *Series) error {
			s.Aged = aged
			return to.add(s)
		},
		warn: func(message string) {
			if !agedAnnotation.MatchString(message) {
				to.warn(message)
			}
		},
	})
}

func (r *olderAdapterRead) history(ctx context.Context, matchers []*labels.Matcher, window timespan.Span) (encoded string, _ error) {
	if window.Max-window.Min >= day { // a gap, in which its index has nothing
		return "", nil
	}
	answer, err := get[instantVector](ctx, r.server.client, "query",
		instantQuery(fmt.Sprintf("count(last_over_time(%s[%dms]))", selectorText(matchers), window.Max-window.Min+1), window.Max))
	if err != nil {
		return "", err
	}
	var level ageing.Level
	for _, info := range answer.Infos {
		one, err := parseAgedAnnotation(info)
		if err != nil {
			return "", err
		}
		level = level.Max(one)
	}
	if level == (ageing.Level{}) {
		return "", nil
	}
	// The whole day, so that its windows share one block.
	start := floorTo(window.Min, day)
	pass := ageing.Pass{Rules: []retention.AgeingRule{level.Rule()}, Now: start + 2*day, MinTime: start, MaxTime: start + day - 1}
	return string(ageing.History{pass}.Encode()), nil
}

func parseAgedAnnotation(text string) (level ageing.Level, _ error) {
	match := agedAnnotation.FindStringSubmatch(text)
	var precisionErr, resolutionErr error
	if match != nil && match[1] != "" {
		level.Precision, precisionErr = ageing.ParsePrecision(match[1])
	}
	if match != nil && match[2] != "" {
		var resolution model.Duration
		resolution, resolutionErr = model.ParseDuration(match[2])
		level.Resolution = time.Duration(resolution).Milliseconds()
	}
	return level, errors.Join(precisionErr, resolutionErr)
}
