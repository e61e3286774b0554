package store

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// TestConcurrentWritersSeeTheirWrites runs the real background loops.
func TestConcurrentWritersSeeTheirWrites(t *testing.T) {
	fs := simfs.New()
	s := mustOpen(t, testDir, Options{FS: fs, Settings: Settings{FlushBytes: 20_000}})
	models := make([]contents, 6)
	var writers sync.WaitGroup
	for w := range models {
		models[w] = contents{}
		writers.Go(func() {
			name := fmt.Sprint("writer", w)
			for round := range int64(120) {
				samples := ramp(metric(name, "round", fmt.Sprint(round/10)), epoch+round*20, 1, 30, float64(round))
				for write(s, samples...) != nil { // the head is over its limit
					time.Sleep(time.Millisecond)
				}
				models[w].add(samples...)
				got, _, err := read(s, math.MinInt64, math.MaxInt64, equal("__name__", name))
				if err = errors.Join(err, models[w].diff(got)); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	require.NotEmpty(t, s.Stats().Blocks, "the head is flushed by memory")
	all := contents{}
	for _, model := range models {
		maps.Copy(all, model)
	}
	requireContents(t, all, mustOpen(t, testDir, Options{FS: fs.Crash(rand.New(rand.NewPCG(1, 1)), 0.5, 0.5), Manual: true}))
}
