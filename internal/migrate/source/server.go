package source

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

const (
	minute = int64(time.Minute / time.Millisecond)
	hour   = 60 * minute
	day    = 24 * hour
	// firstWindow is the time that one request asks for at first. It doubles
	// while answers come quickly, and halves when one fails.
	firstWindow = 2 * hour
	quickAnswer = 3 * time.Second
	// settled is the age from which a server is taken to get no more samples.
	settled = 3 * hour
)

// protocol is a way to ask a server for samples.
type protocol interface {
	// read passes on what the server has from mint to maxt, or a little more.
	read(ctx context.Context, matchers []*labels.Matcher, mint, maxt int64, add func(*Series) error) error
}

// server is a running source.
type server struct {
	client   *httpapi.Client
	options  *Options
	protocol protocol
	// selectors are those that the server is asked for.
	selectors [][]*labels.Matcher
	// restore takes the external labels off again, if that is wanted.
	restore func(labels.Labels) labels.Labels
	window  int64
	// maxWindow is below the shortest window that has failed.
	maxWindow int64
}

var anySeries = labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".+")

func (s *Source) openServer(ctx context.Context, options *Options) error {
	client, err := httpapi.New(s.Name, options.Access)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { client.Close(); return nil })
	s.Name, s.ID = client.String(), s.Name+" "+options.Access.ConfigFile
	v := &server{client: client, options: options, window: firstWindow, maxWindow: day}
	v.protocol, err = v.findProtocol(ctx)
	if err != nil {
		return err
	}
	s.Description, err = v.learn(ctx)
	if err != nil {
		return err
	}
	days, err := v.findDays(ctx)
	if err != nil {
		return err
	}
	recent := time.Now().UnixMilli() - settled
	for _, d := range days {
		part := Part{Size: d.maxt - d.mint + 1, Read: func(ctx context.Context, sink Sink) error { return v.readSpan(ctx, d, sink) }}
		if d.maxt < recent {
			part.ID = fmt.Sprint(d.mint, " ", d.maxt)
		}
		s.Parts = append(s.Parts, part)
	}
	s.Parts = append(s.Parts, Part{Read: v.readMetadata})
	return nil
}

// findProtocol asks for a series that no one has, in each way.
func (v *server) findProtocol(ctx context.Context) (protocol, error) {
	nothing := []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, model.MetricNameLabel, "dexor_import_probe")}
	now := time.Now().UnixMilli()
	var refusals []error
	for _, p := range []protocol{
		&remoteRead{client: v.client, path: "/api/v1/read", warn: v.options.Warn},
		&victoriaExport{v.client},
		&remoteRead{client: v.client, warn: v.options.Warn}, // the URL may be that of the route itself
	} {
		err := v.options.Retry.Do(ctx, func() error {
			err := p.read(ctx, nothing, now-minute, now, func(*Series) error { return nil })
			if isBusy(err) {
				return err
			}
			return httpapi.Permanent(err)
		})
		status := httpapi.StatusOf(err)
		switch {
		case err == nil:
			return p, nil
		case status == 0 && !errors.Is(err, errWrongAnswer), isBusy(err):
			return nil, err
		}
		refusals = append(refusals, err)
	}
	// A proxy may refuse the routes that it does not know as it refuses strangers, so all were tried.
	if at := slices.IndexFunc(refusals, isDenial); at >= 0 {
		return nil, refusals[at]
	}
	return nil, fmt.Errorf("%s has neither remote read nor VictoriaMetrics's export; give the URL that Grafana has for it, or that of its remote read:\n%w",
		v.client, errors.Join(refusals[:2]...))
}

var errWrongAnswer = errors.New("the answer is of another kind")

func isDenial(err error) bool {
	status := httpapi.StatusOf(err)
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}

func isBusy(err error) bool {
	status := httpapi.StatusOf(err)
	return status == http.StatusTooManyRequests || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}

// learn settles what to ask for and how to label it, and says what the server is.
func (v *server) learn(ctx context.Context) (description string, err error) {
	if _, isVictoria := v.protocol.(*victoriaExport); isVictoria {
		v.chooseSelectors(func(string) bool { return true })
		return "VictoriaMetrics", nil
	}
	description = v.product(ctx)
	external, err := v.externalLabels(ctx)
	switch {
	case err != nil && v.options.NoExternalLabels:
		return "", fmt.Errorf("--no-external-labels needs to know them; name them with --drop-label instead: %w", err)
	case err != nil:
		v.chooseSelectors(func(name string) bool { return name == model.MetricNameLabel })
		return description, nil
	}
	v.chooseSelectors(func(name string) bool { return !external.Has(name) })
	if external.IsEmpty() {
		return description + ", without external labels", nil
	}
	if !v.options.NoExternalLabels {
		return description + ", with the external labels " + external.String(), nil
	}
	v.restore, err = v.withoutExternal(ctx, external)
	return description + ", leaving out the external labels " + external.String(), err
}

// chooseSelectors keeps the matchers on labels that the server has as they will be stored.
func (v *server) chooseSelectors(isStored func(name string) bool) {
	for _, selector := range v.options.Selectors {
		asked := slices.DeleteFunc(slices.Clone(selector), func(m *labels.Matcher) bool { return !isStored(m.Name) || v.options.Labels.Has(m.Name) })
		if !slices.ContainsFunc(asked, func(m *labels.Matcher) bool { return !m.Matches("") }) {
			asked = append(asked, anySeries)
		}
		v.selectors = append(v.selectors, asked)
	}
	if len(v.selectors) == 0 {
		v.selectors = [][]*labels.Matcher{{anySeries}}
	}
}

// span is a time from mint to maxt, both included.
type span struct{ mint, maxt int64 }

func (v *server) readSpan(ctx context.Context, whole span, sink Sink) error {
	for from := whole.mint; from <= whole.maxt; {
		var window span
		err := v.options.Retry.Do(ctx, func() (err error) {
			window, err = v.readNext(ctx, span{from, whole.maxt}, sink)
			return err
		})
		if err != nil {
			return fmt.Errorf("read from %s on: %w", time.UnixMilli(from).UTC().Format(time.RFC3339), err)
		}
		from = window.maxt + 1
		sink.Progress(from - whole.mint)
	}
	return nil
}

// readNext reads the start of rest, and returns how far that went. A server
// that refuses may have a limit on samples or series, so it is asked for less.
func (v *server) readNext(ctx context.Context, rest span, sink Sink) (span, error) {
	for {
		window, start := span{rest.mint, min(rest.mint+v.window-1, rest.maxt)}, time.Now()
		err := v.readWindow(ctx, window, sink)
		if err == nil && time.Since(start) < quickAnswer {
			v.window = min(2*v.window, v.maxWindow)
		}
		if err == nil || httpapi.IsPermanent(err) || isDenial(err) || v.window <= minute {
			return window, err
		}
		v.window /= 2
		status := httpapi.StatusOf(err)
		if status == 0 || isBusy(err) {
			return window, err
		}
		v.maxWindow = v.window
	}
}

func (v *server) readWindow(ctx context.Context, window span, sink Sink) error {
	for i, matchers := range v.selectors {
		err := v.protocol.read(ctx, matchers, window.mint, window.maxt, func(s *Series) error {
			if matchesAny(s.Labels, v.selectors[:i]) {
				return nil
			}
			if v.restore != nil {
				s.Labels = v.restore(s.Labels)
			}
			s.clip(window)
			return httpapi.Permanent(sink.Add(s))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// clip drops the samples outside a window, which the next or the last one has.
func (s *Series) clip(to span) {
	for i := range s.Chunks {
		c := &s.Chunks[i]
		c.MinTime, c.MaxTime = max(c.MinTime, to.mint), min(c.MaxTime, to.maxt)
	}
	if s.Samples.Len() > 0 && slices.IsSorted(s.Samples.Times) {
		from, _ := slices.BinarySearch(s.Samples.Times, to.mint)
		end, _ := slices.BinarySearch(s.Samples.Times, to.maxt+1)
		s.Samples = s.Samples.Slice(from, end)
	}
}
