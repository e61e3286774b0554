package ship

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

func TestSupersededObjectsGoAfterTheDelay(t *testing.T) {
	for name, interrupt := range map[string]func(*node) *node{
		"in one process":    func(n *node) *node { return n },
		"across a restart":  (*node).restart,
		"across a new disk": func(n *node) *node { return n.w.start(simfs.New()) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			n := w.start(simfs.New())
			old := n.add()
			merged := n.ship().add(old)
			w.pass(delay) // counts only from when the bucket's manifest says so
			n.ship()
			deadline := w.now.Add(delay)

			w.pass(delay / 2)
			n = interrupt(n)
			w.now = deadline.Add(-time.Millisecond)
			n.idle()
			require.Equal(t, []string{old, merged}, w.blocks())
			require.EqualValues(t, 1, valueOf(t, n.gauges.superseded))
			w.now = deadline
			n.idle()
			require.Equal(t, []string{merged}, w.blocks())
			require.Zero(t, valueOf(t, n.gauges.superseded))
			require.Empty(t, ledgerOf(n.ship().current()).objects)
		})
	}
}

func TestObjectsOfAFailedRoundAreSweptToo(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	orphan := n.add()
	w.failing("put", manifest.FileName)
	require.ErrorIs(t, n.Ship(t.Context()), errDown)
	require.Equal(t, []string{orphan}, w.blocks())
	require.Equal(t, []string{orphan}, n.waiting(), "no manifest names it yet")

	w.SetHook(nil)
	n = n.restart()
	merged := n.add(orphan)
	require.Empty(t, n.ship().waiting())
	w.pass(delay)
	n.idle()
	require.Equal(t, []string{merged}, w.blocks())
}

func TestForeignObjectsStayAndAreReported(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	old := n.add()
	n.ship()
	foreign := []string{"0000000001-00000000.block", "0000000002-00000000.annex", "0000000900-00000000.wal", "backup/manifest", "notes.txt"}
	for _, name := range foreign {
		w.Set(name, []byte("theirs"))
	}
	n.add(old)
	for range 3 {
		w.pass(delay)
		n.ship()
	}
	require.Subset(t, w.Names(), foreign)
	require.NotContains(t, w.Names(), old)
	require.EqualValues(t, len(foreign), valueOf(t, n.gauges.unknown))
	require.Equal(t, 1, strings.Count(w.log.String(), "notes.txt"), "once, not in each round")
}

func TestSweepSparesWhatAQueryReads(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	old := n.add()
	w.pass(localAge)
	require.Empty(t, n.ship().onDisk())
	query, err := n.Catalog.Acquire()
	require.NoError(t, err)
	n.add(old)
	n.ship()
	w.pass(delay)
	n.idle()
	require.NoError(t, checkPages(t.Context(), query.Handles[0]))
	query.Release()
	w.pass(lookEvery)
	n.idle()
	require.NotContains(t, w.blocks(), old)
}

func TestALockedObjectKeepsNoOther(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	locked, free := n.add(), n.add()
	merged := n.ship().add(locked, free)
	n.ship()
	w.pass(delay)
	w.failing("delete", locked)
	require.ErrorIs(t, n.Ship(t.Context()), errDown)
	require.Equal(t, []string{locked, merged}, w.blocks())
	w.SetHook(nil)
	n.ship()
	require.Equal(t, []string{merged}, w.blocks())
}

func TestAnIdleNodeWritesNothing(t *testing.T) {
	w := newWorld(t)
	n := w.start(simfs.New())
	n.add()
	n.ship()
	w.TakeWrites()
	n.fs.SetHook(func(op simfs.Op) simfs.Verdict {
		t.Errorf("changed the disk: %v", op)
		return simfs.Proceed
	})
	lists := 0
	w.SetHook(func(op simbucket.Op) error {
		if op.Kind == "list" {
			lists++
		}
		return nil
	})
	for range 24 * 60 {
		w.pass(time.Minute)
		n.idle()
		require.NoError(t, n.bucket.Answer(t.Context()))
		require.NoError(t, n.healer.healIfDue(t.Context()))
	}
	require.Empty(t, w.TakeWrites())
	require.Equal(t, 24, lists)
}

// TestARoundFailsAtEveryRequest cuts the bucket off at each request of a round
// that uploads, evicts and sweeps. Whichever disk goes on must end with no stray object.
func TestARoundFailsAtEveryRequest(t *testing.T) {
	for working := 0; ; working++ {
		w := newWorld(t)
		n := w.start(simfs.New())
		first := n.add()
		second := n.ship().add(first)
		third := n.ship().add(second)
		w.pass(localAge)
		left := working
		w.SetHook(func(simbucket.Op) error {
			left--
			if left < 0 {
				return errDown
			}
			return nil
		})
		if n.Ship(t.Context()) == nil {
			require.Greater(t, working, 15)
			return
		}
		w.SetHook(nil)
		require.Subset(t, w.blocks(), manifest.Names(w.published().Blocks), working)
		if working%2 == 0 {
			standIn := w.start(simfs.New())
			require.NoError(t, standIn.readAll())
			require.NoError(t, standIn.Catalog.Edit(func(m *manifest.Manifest) { m.Record(order.Change{}, 1) }))
			standIn.ship()
		}
		n = n.restart()
		require.Contains(t, n.names(), third, working)
		n.ship()
		w.pass(delay)
		n.ship()
		require.NoError(t, n.readAll())
		require.Empty(t, n.Catalog.SetAside())
		require.Equal(t, n.names(), w.blocks(), working)
	}
}

func TestLedgerSurvivesItsBounds(t *testing.T) {
	l := &ledger{inBucket: true, sequence: 7, objects: map[string]int64{"a": pending, "b": 5}}
	for i := range uint64(2 * maxMarks) {
		l.disk = i
		l.wrote(i + 1)
	}
	require.Len(t, l.marks, maxMarks)
	require.Len(t, l.writers, maxWriters)
	require.EqualValues(t, 2*maxMarks, l.lastBy(l.disk))
	stored := l.encode()
	decoded, err := decodeLedger(stored)
	require.NoError(t, err)
	require.Equal(t, l, decoded)
	for end := range stored {
		_, err := decodeLedger(stored[:end])
		require.Error(t, err, fmt.Sprint(end))
	}
}
