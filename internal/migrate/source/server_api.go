package source

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// ask calls a route of Prometheus's query API.
func ask[T any](ctx context.Context, v *server, route string, query url.Values) (data T, _ error) {
	err := v.options.Retry.Do(ctx, func() error {
		answer, err := httpapi.JSON[struct {
			Status string `json:"status"`
			Data   T      `json:"data"`
		}](ctx, v.client, httpapi.Request{Path: "/api/v1/" + route, Query: query})
		if err == nil && answer.Status != "success" {
			err = fmt.Errorf("%s/api/v1/%s: %w", v.client, route, errWrongAnswer)
		}
		data = answer.Data
		if isBusy(err) {
			return err
		}
		return httpapi.Permanent(err) // every caller has a way to do without
	})
	return data, err
}

func (v *server) product(ctx context.Context) string {
	build, err := ask[struct{ Application, Version, Revision, Branch string }](ctx, v, "status/buildinfo", nil)
	switch {
	case err != nil || build.Version == "":
		return "a server with remote read"
	case build.Branch == "dexor-adapter":
		return "dexor-adapter " + build.Revision
	case build.Application != "":
		return build.Application + " " + build.Version
	}
	return "Prometheus " + build.Version
}

// externalLabels returns those that the server adds to what it sends by remote read.
func (v *server) externalLabels(ctx context.Context) (labels.Labels, error) {
	status, err := ask[struct{ YAML string }](ctx, v, "status/config", nil)
	if err != nil {
		return labels.EmptyLabels(), err
	}
	var settings struct {
		Global *struct {
			ExternalLabels map[string]string `yaml:"external_labels"`
		} `yaml:"global"`
	}
	if err := yaml.Unmarshal([]byte(status.YAML), &settings); err != nil || settings.Global == nil {
		return labels.EmptyLabels(), fmt.Errorf("%s does not show its configuration", v.client)
	}
	return labels.FromMap(settings.Global.ExternalLabels), nil
}

// withoutExternal returns a function that undoes the adding of external labels.
// A series may have one of them itself, which only the query API shows.
func (v *server) withoutExternal(ctx context.Context, external labels.Labels) (func(labels.Labels) labels.Labels, error) {
	query := v.searched().query()
	external.Range(func(l labels.Label) { query.Add("match[]", labels.FromStrings(l.Name, l.Value).String()) })
	owners, err := ask[[]map[string]string](ctx, v, "series", query)
	if err != nil {
		return nil, fmt.Errorf("--no-external-labels: %w", err)
	}
	originals := map[string]labels.Labels{}
	for _, owner := range owners {
		own := labels.FromMap(owner)
		originals[WithDefaults(own, external).String()] = own
	}
	return func(sent labels.Labels) labels.Labels {
		if own, found := originals[sent.String()]; found {
			return own
		}
		builder := labels.NewBuilder(sent)
		external.Range(func(l labels.Label) {
			if sent.Get(l.Name) == l.Value {
				builder.Del(l.Name)
			}
		})
		return builder.Labels()
	}, nil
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

// query covers the span in whole seconds, which every server reads alike.
func (s span) query() url.Values {
	start := floorTo(s.mint, 1000) / 1000
	end := floorTo(s.maxt, 1000)/1000 + 1
	return url.Values{"start": {strconv.FormatInt(start, 10)}, "end": {strconv.FormatInt(end, 10)}}
}

func floorTo(t, step int64) int64 { return t - (t%step+step)%step }

var (
	// VictoriaMetrics takes the time 0 to mean its default.
	searchFrom = time.Unix(1, 0).UnixMilli()
	searchTo   = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
	// blindFrom is before Prometheus was first released.
	blindFrom = time.Date(2012, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()
)

// searched returns the time that is looked at: from 1970 to 2200, unless the selection says otherwise.
func (v *server) searched() span {
	s, all := span{v.options.MinTime, v.options.MaxTime}, Everything()
	if s.mint == all.MinTime {
		s.mint = searchFrom
	}
	if s.maxt == all.MaxTime {
		s.maxt = searchTo
	}
	if _, isVictoria := v.protocol.(*victoriaExport); isVictoria {
		s.mint = max(s.mint, searchFrom)
	}
	return s
}

// findDays returns the days on which the server may have samples.
func (v *server) findDays(ctx context.Context) ([]span, error) {
	whole, tomorrow := v.searched(), time.Now().UnixMilli()+day
	// A server that has labels even in the last minute of 2199 ignores the time that it is asked for.
	ignoresTime, err := v.hasSeries(ctx, span{searchTo - minute, searchTo})
	if err == nil && !ignoresTime {
		return v.bisect(ctx, whole)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if whole.mint == searchFrom {
		whole.mint = blindFrom
		v.options.warnf("%s does not tell where its samples start, so every day since 2012 is asked for: --start saves that time", v.client)
	}
	if whole.maxt == searchTo {
		whole.maxt = tomorrow
	}
	return whole.days(), nil
}

func (s span) days() (days []span) {
	for start := floorTo(s.mint, day); start <= s.maxt; start += day {
		days = append(days, span{max(start, s.mint), min(start+day-1, s.maxt)})
	}
	return days
}

func (v *server) hasSeries(ctx context.Context, s span) (bool, error) {
	names, err := ask[[]string](ctx, v, "labels", s.query())
	return len(names) > 0, err
}

// bisect looks only at the server's index, and skips the time in which that has nothing.
func (v *server) bisect(ctx context.Context, s span) ([]span, error) {
	if s.mint > s.maxt {
		return nil, nil
	}
	found, err := v.hasSeries(ctx, s)
	switch {
	case errors.Is(err, context.Canceled):
		return nil, err
	case err != nil && httpapi.StatusOf(err) == 0, isBusy(err):
		return nil, fmt.Errorf("find the days with samples: %w", err)
	case err == nil && !found: // a refusal, as of too long a time, proves nothing
		return nil, nil
	}
	first, last := floorTo(s.mint, day), floorTo(s.maxt, day)
	if first == last {
		return []span{s}, nil
	}
	middle := floorTo(first+(last-first)/2, day) + day
	before, err := v.bisect(ctx, span{s.mint, middle - 1})
	if err != nil {
		return nil, err
	}
	after, err := v.bisect(ctx, span{middle, s.maxt})
	return append(before, after...), err
}
