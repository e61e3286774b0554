package ship

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestAStartOnAnEmptyVolumeThatWritesNothingChangesNothing(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	n.add()
	n.ship()
	before := w.Objects()[manifest.FileName]
	w.start(simfs.New()).ship()
	require.Equal(t, before, w.Objects()[manifest.FileName])
	n.restart().ship()
}

func TestADiskComesBackAfterAStandIn(t *testing.T) {
	w := newWorld(t)
	first := w.start(simfs.New())
	common, replaced := first.add(), first.add()
	unpublished := first.ship().add()
	segment := first.current().FirstSegment

	standIn := w.start(simfs.New())
	merged := standIn.add(replaced)
	require.NoError(t, standIn.Catalog.Edit(func(m *manifest.Manifest) { m.Remove(order.Delete, manifest.Tombstone{Times: timespan.All}, 0) }))
	stranded := standIn.ship().add()
	require.ErrorContains(t, first.Ship(t.Context()), "restart this one")

	first = first.restart()
	require.Equal(t, []string{common, unpublished, merged}, first.names(), "in the order of writing")
	require.Equal(t, []string{common, unpublished}, first.onDisk())
	require.Equal(t, segment, first.current().FirstSegment)
	require.Len(t, first.current().TombstonesOf(&first.current().Blocks[1]), 1, "the delete came later")
	require.Empty(t, first.Catalog.SetAside())
	require.NoError(t, first.readAll())
	w.failing("", "")
	require.Equal(t, first.names(), first.restart().names(), "the join is durable")
	w.SetHook(nil)
	first.ship()

	// It works both ways, so what the stand-in had not uploaded can be brought in too.
	standIn.restart().ship()
	first = first.restart().ship()
	want := []string{common, unpublished, merged, stranded}
	require.Equal(t, want, first.names())
	w.pass(delay)
	first.ship()
	require.ElementsMatch(t, want, w.blocks())
	require.NotContains(t, w.log.String(), "Conflict")
}

func TestAJoinKeepsADeleteThatNeverReachedTheBucket(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	n.add()
	require.NoError(t, n.ship().Catalog.Edit(func(m *manifest.Manifest) { m.Remove(order.Delete, manifest.Tombstone{Times: timespan.All}, 0) }))
	standIn := w.start(simfs.New())
	standIn.add()
	standIn.ship()
	m := n.restart().current()
	require.NotEmpty(t, m.TombstonesOf(&m.Blocks[0]))
	require.Empty(t, m.TombstonesOf(&m.Blocks[1]), "the stand-in's samples came later")
}

func TestAStandInThatNeverPublishedCanJoin(t *testing.T) {
	w := newWorld(t)
	first := w.start(simfs.New())
	old := first.add()
	first.ship()
	standIn := w.start(simfs.New())
	stranded := standIn.add()
	first = first.restart()
	later := first.add()
	first.ship()
	require.Equal(t, []string{old, stranded, later}, standIn.restart().names())
}

func TestADiskThatTheBucketHasForgottenIsRefused(t *testing.T) {
	w := newWorld(t)
	first := w.start(simfs.New())
	first.add()
	first.ship()
	for range maxWriters {
		n := w.start(simfs.New())
		require.NoError(t, n.Catalog.Edit(func(m *manifest.Manifest) { m.Record(order.Change{}, 1) }))
		n.ship()
	}
	w.requireRefusal(first.fs.Kill(), "verify --rebuild")
}
