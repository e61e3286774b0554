package ui

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

func TestDaysUntilTheDiskIsFull(t *testing.T) {
	const gib = 1 << 30
	now, forever := time.Now(), config.Duration(0)
	for name, c := range map[string]struct {
		change func(*Status)
		want   string
		urgent bool
	}{
		"kept for ever":           {func(*Status) {}, "100 days", false},
		"little room":             {func(s *Status) { s.FreeBytes = 5 * gib }, "3 days", true},
		"no room":                 {func(s *Status) { s.FreeBytes = gib }, "Now", true},
		"retention that fits":     {func(s *Status) { s.Retention.Time = config.Duration(100 * day) }, "Never", false},
		"retention that does not": {func(s *Status) { s.Retention.Time = config.Duration(200 * day) }, "100 days", false},
		"a rule for ever": {func(s *Status) {
			s.Retention.Time, s.Retention.Rules = config.Duration(day), []config.RetentionRule{{Time: &forever}}
		}, "100 days", false},
		"a size that fits": {func(s *Status) { s.Retention.Size = 50 * gib }, "Never", false},
		"a bucket":         {func(s *Status) { s.HasBucket, s.LocalRetention = true, 30*day }, "Never", false},
		"only history":     {func(s *Status) { s.Now = now.Add(100 * day) }, "100 days", false},
		"no blocks":        {func(s *Status) { s.Stats.Blocks = nil }, "–", false},
	} {
		s := &Status{Now: now, FreeBytes: 102*gib + gib/2, ReservedBytes: 2 * gib, Retention: &config.Retention{}}
		s.Stats.Blocks = []manifest.Block{{Meta: block.Meta{MinTime: now.Add(-20 * day).UnixMilli(), MaxTime: now.UnixMilli() - 1, Size: 20 * gib}}}
		c.change(s)
		f := s.forecast(20 * gib)
		require.Equal(t, c.want, f.Full, name)
		require.Equal(t, c.urgent, f.Urgent, name)
	}
}
