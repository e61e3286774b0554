package admission

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
)

func TestFences(t *testing.T) {
	var f fences
	filled, elsewhere := timespan.Of(0, 9), timespan.Of(20, 29)
	passes := func(since uint64, times timespan.Span) bool {
		done, _ := f.pass(since, times)
		if done != nil {
			done()
		}
		return done != nil
	}
	done, _ := f.pass(0, filled)
	require.Len(t, f.raise(filled), 1, "a fill waits for the commits that are under way")
	done()
	require.False(t, passes(f.count(), filled))
	require.True(t, passes(f.count(), elsewhere))
	f.lift()
	require.False(t, passes(0, filled))
	require.True(t, passes(f.count(), filled))

	for range rememberedFences {
		f.raise(elsewhere)
		f.lift()
	}
	require.False(t, passes(0, filled), "a fence that is forgotten may have been anywhere")
	require.True(t, passes(1, filled))
}
