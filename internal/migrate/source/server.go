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

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

const (
	second = int64(time.Second / time.Millisecond)
	minute = 60 * second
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
	// read passes on what the server has in a window, or a little more.
	read(ctx context.Context, matchers []*labels.Matcher, window timespan.Span, to delivery) error
}

// delivery takes the series of an answer, and the warnings that come with it.
type delivery struct {
	add  func(*Series) error
	warn func(message string)
}

type product int

const (
	otherProduct product = iota
	prometheus
	victoriaMetrics
	adapter
)

// server is a running source.
type server struct {
	client   *httpapi.Client
	options  *Options
	product  product
	protocol protocol
	// selectors are those that the server is asked for, a share at a time.
	selectors [][]*labels.Matcher
	shares    []share
	// restore takes the external labels off again, if that is wanted.
	restore func(labels.Labels) labels.Labels
	window  int64
	// maxWindow is below the shortest window that has failed.
	maxWindow int64
	// warnings are the latest that have been reported.
	warnings []string
}

var anySeries = labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".+")

// A server may be silent for as long as --retry-for, within these bounds.
const minServerSilence, maxServerSilence = 5 * time.Second, 5 * time.Minute

const remoteReadPath = "/api/v1/read"

func (s *Source) openServer(ctx context.Context, options *Options) error {
	access := options.Access
	if patience := options.Retry.Patience; patience > 0 {
		access.MaxSilence = min(max(patience, minServerSilence), maxServerSilence)
	}
	client, err := httpapi.New(s.Name, access)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { client.Close(); return nil })
	s.Name, s.ID = client.String(), s.Name+" "+options.Access.ConfigFile
	// The routes beside that of remote read tell what the server is.
	v := &server{client: client.Above(remoteReadPath), options: options, window: firstWindow, maxWindow: day}
	if err := v.leaveShortRoute(ctx); err != nil {
		return err
	}
	v.protocol, err = v.findProtocol(ctx)
	if err != nil {
		return err
	}
	s.Description, err = v.learn(ctx)
	if err != nil {
		return err
	}
	s.Description, s.IsAdapter = client.Hide(s.Description), v.product == adapter
	days, gaps, err := v.findDays(ctx)
	if err != nil {
		return err
	}
	s.Parts = v.partsOf(days, gaps)
	return nil
}

// leaveShortRoute goes from an adapter's /read to its base URL. Other servers have routes of that name too.
func (v *server) leaveShortRoute(ctx context.Context) error {
	above := &server{client: v.client.Above("/read"), options: &Options{}} // without retries, so that a wrong address shows at once
	if above.client.String() == v.client.String() {
		return nil
	}
	_, err := above.identify(ctx)
	if above.product == adapter {
		v.client = above.client
	}
	if isBusy(err) {
		return nil
	}
	return err
}

func (v *server) partsOf(days, gaps []timespan.Span) (parts []Part) {
	recent := time.Now().UnixMilli() - settled
	add := func(s timespan.Span, size int64, read func(*serverReader, context.Context, timespan.Span) error) {
		part := Part{Size: size, Read: func(ctx context.Context, sink Sink) error { return read(&serverReader{server: v, sink: sink}, ctx, s) }}
		if s.Max < recent {
			part.ID = fmt.Sprint(s.Min, " ", s.Max)
		}
		parts = append(parts, part)
	}
	for len(days)+len(gaps) > 0 {
		if len(days) == 0 || len(gaps) > 0 && gaps[0].Min < days[0].Min {
			add(gaps[0], 1, (*serverReader).readGap)
			gaps = gaps[1:]
		} else {
			add(days[0], days[0].Max-days[0].Min+1, (*serverReader).readDay)
			days = days[1:]
		}
	}
	return append(parts, Part{Read: v.readMetadata})
}

// probe asks for a series that no one has. It waits only for a server that says that it is busy.
func (v *server) probe(ctx context.Context, p protocol) error {
	now := time.Now().UnixMilli()
	return v.options.Retry.Do(ctx, func() error {
		err := p.read(ctx, []*labels.Matcher{transfer.Probe}, timespan.Of(now-minute, now), delivery{add: func(*Series) error { return nil }, warn: func(string) {}})
		if isBusy(err) {
			return err
		}
		return httpapi.Permanent(err)
	})
}

func (v *server) findProtocol(ctx context.Context) (protocol, error) {
	var refusals []error
	for _, p := range []protocol{
		&remoteRead{client: v.client, path: remoteReadPath},
		&victoriaExport{client: v.client, allowed: timespan.Of(searchFrom, searchTo)},
		&remoteRead{client: v.client}, // the URL may be that of the route itself
	} {
		err := v.probe(ctx, p)
		if !isRefusal(err) {
			return p, err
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

var errWrongAnswer = httpapi.ErrWrongAnswer

func isDenial(err error) bool {
	status := httpapi.StatusOf(err)
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}

// isBusy reports an answer that may differ later. Some versions of VictoriaMetrics give 503 for their limits too.
func isBusy(err error) bool {
	status := httpapi.StatusOf(err)
	isLimit := httpapi.Says(err, outsideRetention) || httpapi.Says(err, seriesLimit)
	return !isLimit && (status == http.StatusTooManyRequests || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout)
}

// isRefusal reports that the server was reached, and would answer the same again.
func isRefusal(err error) bool {
	return errors.Is(err, errWrongAnswer) || httpapi.StatusOf(err) != 0 && !isBusy(err)
}

// learn settles what to ask for and how to label it, and says what the server is.
func (v *server) learn(ctx context.Context) (description string, _ error) {
	if _, isVictoria := v.protocol.(*victoriaExport); isVictoria {
		v.product = victoriaMetrics
		v.chooseSelectors(func(string) bool { return true })
		return "VictoriaMetrics", nil
	}
	name, err := v.identify(ctx)
	if err != nil {
		return "", err
	}
	if v.product == adapter {
		return name + ", as it stores its series", v.learnAdapter(ctx)
	}
	labelled, err := v.learnPrometheus(ctx)
	return name + labelled, err
}

func (v *server) chooseSelectors(isStored func(name string) bool) {
	v.selectors, v.shares = askable(v.options, isStored), nil
	for i := range v.selectors {
		v.shares = append(v.shares, share{selector: i})
	}
}

// askable keeps the matchers on labels that a source has as they will be stored.
func askable(options *Options, isStored func(name string) bool) (selectors [][]*labels.Matcher) {
	for _, selector := range options.Selectors {
		asked := slices.DeleteFunc(slices.Clone(selector), func(m *labels.Matcher) bool { return !isStored(m.Name) || options.Labels.Has(m.Name) })
		if !slices.ContainsFunc(asked, func(m *labels.Matcher) bool { return !m.Matches("") }) {
			asked = append(asked, anySeries)
		}
		selectors = append(selectors, asked)
	}
	if len(selectors) == 0 {
		return [][]*labels.Matcher{{anySeries}}
	}
	return selectors
}
