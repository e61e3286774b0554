package store

import (
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestSamplesPastRetentionAreRefused(t *testing.T) {
	clock, model := newFakeTime(), contents{}
	options := clock.options(simfs.New())
	options.Retention = retention.Lifecycle{Age: 10 * 24 * time.Hour, Rules: []retention.Rule{
		{Matchers: []*labels.Matcher{equal("keep", "short")}, Age: 24 * time.Hour},
		{Matchers: []*labels.Matcher{equal("keep", "long")}, Age: 100 * 24 * time.Hour},
	}}
	s, now := mustOpen(t, testDir, options), clock.wall.Load()
	for range 2 { // as new series, and then as known ones
		appender := s.newAppender()
		for keep, days := range map[string]int64{"short": 1, "usual": 10, "long": 100} {
			series := metric("m", "keep", keep)
			ref := appender.RefByKey(index.AppendKey(nil, series))
			_, err := appender.Append(ref, series, 0, now-days*day-1, 1, nil, nil, storage.AppendV2Options{})
			require.Equal(t, validate.PastRetention, validate.ReasonOf(err), keep)
			require.ErrorContains(t, err, "retention.time")
			_, err = appender.Append(ref, series, 0, now-days*day, 1, nil, nil, storage.AppendV2Options{})
			require.NoError(t, err, keep)
			model.add(sample{series: series, t: now - days*day, v: 1})
		}
		require.NoError(t, appender.Commit())
	}
	appender := s.newAppender()
	_, err := appender.Append(0, metric("m"), 0, now/1000, 1, nil, nil, storage.AppendV2Options{})
	require.ErrorContains(t, err, "seems to be in seconds")
	require.NoError(t, appender.Commit())
	require.Equal(t, 3, s.Stats().ActiveSeries, "a refused sample makes no series")
	require.NoError(t, s.Flush(t.Context()))
	requireContents(t, model, s)
}

func TestGraceOfANewRetentionKeepsOldSamplesComing(t *testing.T) {
	clock, model := newFakeTime(), contents{}
	options := clock.options(simfs.New())
	options.Retention.Age, options.Grace = 100*24*time.Hour, retention.DefaultGrace
	s, series := mustOpen(t, testDir, options), metric("m")
	reasonAt := func(t int64) validate.Reason {
		appender := s.newAppender()
		defer appender.finish()
		_, err := appender.Append(0, series, 0, t, 1, nil, nil, storage.AppendV2Options{})
		return validate.ReasonOf(err)
	}
	slip := options.Settings
	slip.Retention.Age = time.Hour
	s.Apply(slip)
	require.Equal(t, validate.PastRetention, reasonAt(epoch-200*day))
	require.Empty(t, reasonAt(epoch-50*day))
	mustWrite(t, s, model, ramp(series, epoch-50*day, 1000, 3, 0)...)
	require.NoError(t, s.Flush(t.Context()))
	s.Apply(options.Settings)
	requireContents(t, model, s)

	s.Apply(slip)
	clock.pass(2 * day)
	require.NoError(t, s.Maintain(t.Context()))
	require.Equal(t, validate.PastRetention, reasonAt(epoch-50*day))
}
