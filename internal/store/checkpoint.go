package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
)

// A checkpoint spares a start the replay of the log up to it, and the head the memory for its
// samples. The log stays, and is replayed whenever the checkpoint is missing, torn or not its own.
const (
	checkpointName = "checkpoint"
	// A log below defaultCheckpointFrom replays in a fraction of a second.
	defaultCheckpointFrom = 16 << 20
	// While the store runs, there is one for each checkpointSpacing times as much, or a
	// quarter of its own size. That bounds the replay after a kill, and what checkpoints cost.
	checkpointSpacing = 3
	// checkpointTimeout leaves the rest of a stop time within Docker's ten seconds.
	checkpointTimeout = 4 * time.Second
)

var (
	errCheckpointSlow  = errors.New("the disk is too slow to write it while writes wait")
	errCheckpointRoom  = errors.New("the disk has no room for it")
	errCheckpointStale = errors.New("the write-ahead log has changed since it was written")
)

// checkpointIfDue holds writes back while it writes one. No flush may run meanwhile.
func (w *writePath) checkpointIfDue(h *head.Head) {
	spacing := max(checkpointSpacing*w.checkpointFrom, (h.Stats().Bytes+h.Index.Size())/4)
	defer w.pause()()
	if w.bytes.Load()-w.checkpointed >= spacing && !w.checkpointFailed {
		w.closeSegment()
		w.saveCheckpoint()
	}
}

// saveCheckpoint needs mu, and a closed segment. Its failure loses nothing.
func (w *writePath) saveCheckpoint() {
	st := w.catalog.Current()
	// During a flush or after a failed write, the log has more than the newest head.
	if w.dir.ReadOnly || len(st.Heads) > 1 || w.unsure.Load() || w.bytes.Load()-w.checkpointed < w.checkpointFrom {
		return
	}
	if err := w.writeCheckpoint(st.NewestHead()); err != nil {
		w.dir.Warn("Could not write a checkpoint, so recent samples take more memory and the next start takes longer", err)
		w.checkpointFailed = true
		return
	}
	w.checkpointed = w.bytes.Load()
}

func (w *writePath) writeCheckpoint(h *head.Head) error {
	disk, err := w.room.Balance()
	if err != nil {
		return err
	}
	if disk.Free < 2*(h.Stats().Bytes+h.Index.Size()) {
		return errCheckpointRoom
	}
	identity, _, err := w.identifyLog(w.segments)
	if err != nil {
		return err
	}
	deadline := w.uptime() + checkpointTimeout
	inTime := func() error {
		if w.uptime() > deadline {
			return errCheckpointSlow
		}
		return nil
	}
	var saved *head.Saved
	file, err := wal.WriteCheckpoint(w.dir.FS, w.dir.Path(checkpointName), inTime, func(out *wal.CheckpointWriter) (err error) {
		if err := out.Put(w.encodeState(identity)); err != nil {
			return err
		}
		saved, err = h.Save(out)
		return err
	})
	if err == nil {
		h.Unload(saved, file)
	}
	return err
}

// identifyLog returns the names and sizes of segments as bytes, and the sum of
// the sizes. Segments only grow, and no name is used twice.
func (w *writePath) identifyLog(segments []string) (identity []byte, total int64, _ error) {
	for _, name := range segments {
		file, err := w.dir.FS.Open(w.dir.Path(name))
		if err != nil {
			return nil, 0, err
		}
		size, err := file.Size()
		_ = file.Close()
		if err != nil {
			return nil, 0, err
		}
		identity = wire.AppendCount(wire.AppendBytes(identity, name), size)
		total += size
	}
	return identity, total, nil
}

// encodeState returns what a replay would rebuild besides the head.
func (w *writePath) encodeState(identity []byte) []byte {
	b := wire.AppendBytes(wire.AppendCount(nil, len(w.segments)), identity)
	b = binary.AppendVarint(b, w.lastSample.Load())
	b = wire.AppendCount(b, len(w.partitions))
	for _, partition := range slices.Sorted(maps.Keys(w.partitions)) {
		b = binary.AppendVarint(b, partition)
	}
	contents, _ := w.annex.Contents()
	return contents.AppendTo(b)
}

// loadCheckpoint returns those of the segments that are still to be replayed.
// It leaves a read-only store to the log, which verify is to check.
func (w *writePath) loadCheckpoint(segments []string) (rest []string) {
	if w.dir.ReadOnly {
		return segments
	}
	file, err := w.dir.FS.Open(w.dir.Path(checkpointName))
	if errors.Is(err, os.ErrNotExist) {
		return segments
	}
	if err == nil {
		if err = w.restore(segments, file); err != nil {
			_ = file.Close()
		}
	}
	if err != nil {
		w.dir.Warn("Could not use the checkpoint; replaying the write-ahead log instead, so nothing is lost", err)
		w.removeCheckpoint()
	}
	return segments[len(w.segments):]
}

// restore gives file to the head, or changes nothing if it fails.
func (w *writePath) restore(segments []string, file vfs.File) error {
	in, err := wal.ReadCheckpoint(file)
	if err != nil {
		return err
	}
	state, err := in.Next(nil)
	if err != nil {
		return err
	}
	r := wire.NewReader(state)
	covered, writtenFor := r.Count(), r.Bytes()
	segments = slices.Clip(segments[:min(covered, len(segments))])
	identity, logBytes, err := w.identifyLog(segments)
	if err != nil {
		return err
	}
	if !bytes.Equal(writtenFor, identity) {
		return errCheckpointStale
	}
	lastSample := r.Varint()
	partitions := map[int64]bool{}
	for range r.Count() {
		partitions[r.Varint()] = true
	}
	contents := annex.ReadUpdates(&r)
	if err := r.Finish(); err != nil {
		return err
	}
	if err := w.catalog.Current().NewestHead().Restore(in, file); err != nil {
		return err
	}
	w.segments, w.partitions, w.checkpointed = segments, partitions, logBytes
	w.bytes.Store(logBytes)
	w.lastSample.Store(lastSample)
	// These include the annex file's exemplars that are still kept.
	w.annex.DeleteExemplars(func(annex.Exemplar) bool { return true })
	w.annex.Apply(&contents)
	return nil
}

func (w *writePath) removeCheckpoint() {
	err := w.dir.FS.Remove(w.dir.Path(checkpointName))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		w.dir.Warn("Could not remove a checkpoint that is no longer needed", err)
	}
}
