package source

import (
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// serverSettings is the part of Prometheus's configuration that bears on its remote read.
type serverSettings struct {
	Global *struct {
		ExternalLabels map[string]string `yaml:"external_labels"`
	} `yaml:"global"`
	RemoteRead []struct {
		RequiredMatchers map[string]string `yaml:"required_matchers"`
	} `yaml:"remote_read"`
}

// externalLabels returns those that the server adds to what it sends by remote read.
func (s *serverSettings) externalLabels() labels.Labels {
	return labels.FromMap(s.Global.ExternalLabels).WithoutEmpty()
}

func (v *server) settings(ctx context.Context) (*serverSettings, error) {
	status, err := ask[struct{ YAML string }](ctx, v, "status/config", nil)
	if err != nil {
		return nil, err
	}
	settings := &serverSettings{}
	if err := yaml.Unmarshal([]byte(status.YAML), settings); err != nil || settings.Global == nil {
		return nil, fmt.Errorf("%s does not show its configuration: %w", v.client, errWrongAnswer)
	}
	return settings, nil
}

// learnPrometheus settles what to ask of a server with remote read, and says how its series are labelled.
func (v *server) learnPrometheus(ctx context.Context) (description string, _ error) {
	settings, err := v.settings(ctx)
	switch {
	case err != nil && !isRefusal(err):
		return "", err
	case err != nil && v.options.NoExternalLabels:
		return "", fmt.Errorf("--no-external-labels needs to know them; name them with --drop-label instead: %w", err)
	case err != nil:
		v.chooseSelectors(func(name string) bool { return name == anySeries.Name })
		return "", nil
	}
	v.product = prometheus // as others do not show their settings so
	external := settings.externalLabels()
	v.chooseSelectors(func(name string) bool { return !external.Has(name) })
	if err := v.leaveOutRemoteStores(ctx, settings); err != nil {
		return "", err
	}
	switch {
	case external.IsEmpty():
		return ", without external labels", nil
	case !v.options.NoExternalLabels:
		return ", with the external labels " + external.String(), nil
	}
	v.restore, err = v.withoutExternal(ctx, external)
	return ", leaving out the external labels " + external.String(), err
}

// leaveOutRemoteStores fails unless each store that the server would ask is an adapter that keeps out of the answer.
func (v *server) leaveOutRemoteStores(ctx context.Context, settings *serverSettings) error {
	probe, asked := []*labels.Matcher{transfer.Probe, transfer.OwnSeriesOnly}, 0
	for _, remote := range settings.RemoteRead {
		for _, selector := range v.selectors {
			if hasAll(selector, remote.RequiredMatchers) {
				asked++
				for name, value := range remote.RequiredMatchers {
					probe = append(probe, labels.MustNewMatcher(labels.MatchEqual, name, value))
				}
				break
			}
		}
	}
	if asked == 0 {
		return nil
	}
	var answers int
	err := v.options.Retry.Do(ctx, func() error {
		answers = 0
		// Without read_recent, it asks them only for the time before its own.
		return v.protocol.read(ctx, probe, timespan.Of(0, second), delivery{add: func(*Series) error { answers++; return nil }, warn: func(string) {}})
	})
	if err != nil {
		return err
	}
	if answers < asked {
		return fmt.Errorf("%s has a remote_read that does not answer, or is not an adapter of this release. That store's series would be imported as the server's own, "+
			"with its external labels: take remote_read out of its configuration for the time of the import, or import its directory", v.client)
	}
	for i := range v.selectors {
		v.selectors[i] = append(v.selectors[i], transfer.OwnSeriesOnly)
	}
	return nil
}

func hasAll(selector []*labels.Matcher, required map[string]string) bool {
	for name, value := range required {
		if !slices.ContainsFunc(selector, func(m *labels.Matcher) bool { return m.Type == labels.MatchEqual && m.Name == name && m.Value == value }) {
			return false
		}
	}
	return true
}

// withoutExternal returns a function that undoes the adding of external labels.
// A series may have one of them itself, which only the query API shows.
func (v *server) withoutExternal(ctx context.Context, external labels.Labels) (func(labels.Labels) labels.Labels, error) {
	query := lookUpQuery(v.searched(), nil)
	external.Range(func(l labels.Label) {
		query.Add("match[]", selectorText([]*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value), transfer.OwnSeriesOnly}))
	})
	owners, err := ask[[]map[string]string](ctx, v, "series", query)
	if err != nil {
		return nil, fmt.Errorf("find the series that have one of the external labels themselves: %w", err)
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
