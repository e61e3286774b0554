package source

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// apiAnswer is an answer of Prometheus's query API.
type apiAnswer[T any] struct {
	Status string   `json:"status"`
	Data   T        `json:"data"`
	Infos  []string `json:"infos"`
	// IsPartial says that a node of a VictoriaMetrics cluster was left out.
	IsPartial bool `json:"isPartial"`
}

// get calls a route of that API once.
func get[T any](ctx context.Context, client *httpapi.Client, route string, query url.Values) (apiAnswer[T], error) {
	answer, err := httpapi.JSON[apiAnswer[T]](ctx, client, httpapi.Request{Path: "/api/v1/" + route, Query: query})
	if err == nil && (answer.Status != "success" || answer.IsPartial) {
		err = fmt.Errorf("%s/api/v1/%s: %w", client, route, errWrongAnswer)
	}
	return answer, err
}

// ask waits for a server that is busy, or is lost after it has answered. Every
// caller has a way to do without one that refuses.
func ask[T any](ctx context.Context, v *server, route string, query url.Values) (data T, _ error) {
	err := v.options.Retry.Do(ctx, func() error {
		answer, err := get[T](ctx, v.client, route, query)
		data = answer.Data
		if isRefusal(err) {
			return httpapi.Permanent(err)
		}
		return err
	})
	return data, err
}

type instantVector struct {
	Result []struct{ Value model.SamplePair }
}

func instantQuery(expression string, at int64) url.Values {
	// With its cache, VictoriaMetrics would move a time that is near the present.
	return url.Values{"query": {expression}, "time": {apiTime(at)}, "nocache": {"1"}}
}

// identify finds what a server with remote read is, and returns its name.
func (v *server) identify(ctx context.Context) (name string, _ error) {
	build, err := ask[struct{ Application, Version, Revision, Branch string }](ctx, v, "status/buildinfo", nil)
	switch {
	case err != nil && !isRefusal(err):
		return "", err
	case err != nil || build.Version == "":
		return "a server with remote read", nil
	case build.Branch == "dexor-adapter":
		v.product = adapter
		return "dexor-adapter " + build.Revision, nil
	case build.Application != "":
		return build.Application + " " + build.Version, nil
	}
	return "Prometheus " + build.Version, nil
}

// readMetadata takes help texts and types from a server that has them.
func (v *server) readMetadata(ctx context.Context, sink Sink) error {
	families, _ := ask[map[string][]metadata.Metadata](ctx, v, "metadata", nil)
	for family, variants := range families {
		for _, m := range variants {
			sink.Describe(annex.Metadata{Family: family, Metadata: m})
		}
	}
	return ctx.Err()
}

// apiTime is RFC 3339, as servers guess the unit of a number from its size, each in its own way.
func apiTime(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339Nano) }

// lookUpQuery covers the span in whole seconds, which every server reads alike. matchers may be nil.
func lookUpQuery(s timespan.Span, matchers []*labels.Matcher) url.Values {
	query := url.Values{"start": {apiTime(floorTo(s.Min, second))}, "end": {apiTime(floorTo(s.Max, second) + second - 1)}}
	if matchers != nil {
		query.Set("match[]", selectorText(matchers))
	}
	return query
}

func selectorText(matchers []*labels.Matcher) string {
	var texts []string
	for _, m := range matchers {
		texts = append(texts, m.String())
	}
	return "{" + strings.Join(texts, ",") + "}"
}

func floorTo(t, step int64) int64 { return t - (t%step+step)%step }
