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
	// sixth of its own size. That bounds the replay after a kill, and what checkpoints cost.
	checkpointSpacing, checkpointSizeShare = 2, 6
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
	spacing := max(checkpointSpacing*w.checkpointFrom, (h.Stats().Bytes+h.Index.Size())/checkpointSizeShare)
	defer w.pause()()
	if !w.checkpointFailed {
		w.saveCheckpoint(spacing)
	}
}

// saveCheckpoint writes one if the log has grown by so many bytes since the last. It needs mu. Its failure loses nothing.
func (w *writePath) saveCheckpoint(growth int64) {
	st := w.catalog.Current()
	// During a flush or after a failed write, the log has more than the newest head.
	if w.dir.ReadOnly || len(st.Heads) > 1 || w.unsure.Load() || w.bytes.Load()-w.checkpointed < growth {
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
	// The open segment goes on, as a new one would have to spell out every series again.
	closed, open, openBytes := w.segments, "", int64(0)
	if w.segment != nil {
		closed, open, openBytes = closed[:len(closed)-1], closed[len(closed)-1], w.segment.Size()
	}
	identity, _, err := w.identifyLog(closed)
	if err != nil {
		return err
	}
	covered := coveredLog{len(closed), identity, open, openBytes}
	deadline := w.uptime() + checkpointTimeout
	inTime := func() error {
		if w.uptime() > deadline {
			return errCheckpointSlow
		}
		return nil
	}
	var saved *head.Saved
	file, err := wal.WriteCheckpoint(w.dir.FS, w.dir.Path(checkpointName), inTime, func(out *wal.CheckpointWriter) (err error) {
		if err := out.Put(w.encodeState(covered)); err != nil {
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

// coveredLog is the part of the log that a checkpoint stands for: some closed
// segments, and perhaps the start of the next.
type coveredLog struct {
	closed    int
	identity  []byte
	open      string
	openBytes int64
}

// checkCovered returns the size of the closed segments, if these begin with what is covered.
func (w *writePath) checkCovered(covered coveredLog, segments []string) (closedBytes int64, _ error) {
	identity, closedBytes, err := w.identifyLog(segments[:min(covered.closed, len(segments))])
	if err != nil {
		return 0, err
	}
	if !bytes.Equal(covered.identity, identity) {
		return 0, errCheckpointStale
	}
	if covered.open == "" {
		return closedBytes, nil
	}
	if slices.Index(segments, covered.open) != covered.closed {
		return 0, errCheckpointStale
	}
	_, size, err := w.identifyLog([]string{covered.open})
	if err == nil && size < covered.openBytes {
		err = errCheckpointStale
	}
	return closedBytes, err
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
func (w *writePath) encodeState(covered coveredLog) []byte {
	b := wire.AppendBytes(wire.AppendCount(nil, covered.closed), covered.identity)
	b = wire.AppendCount(wire.AppendBytes(b, covered.open), covered.openBytes)
	b = binary.AppendVarint(b, w.lastSample.Load())
	b = wire.AppendCount(b, len(w.partitions))
	for _, partition := range slices.Sorted(maps.Keys(w.partitions)) {
		b = binary.AppendVarint(b, partition)
	}
	contents, _ := w.annex.Contents()
	return contents.AppendTo(b)
}

// loadCheckpoint takes the segments that it stands for as replayed, and returns how much of the next it has too.
// It leaves a read-only store to the log, which verify is to check.
func (w *writePath) loadCheckpoint(segments []string) (skip int64) {
	if w.dir.ReadOnly {
		return 0
	}
	file, err := w.dir.FS.Open(w.dir.Path(checkpointName))
	if errors.Is(err, os.ErrNotExist) {
		return 0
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
	return w.checkpointed - w.bytes.Load()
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
	covered := coveredLog{r.Count(), r.Bytes(), r.Text(), r.Size()}
	closedBytes, err := w.checkCovered(covered, segments)
	if err != nil {
		return err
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
	w.segments, w.partitions = slices.Clone(segments[:covered.closed]), partitions
	w.checkpointed = closedBytes + covered.openBytes
	w.bytes.Store(closedBytes)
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
