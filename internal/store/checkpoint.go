package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
)

// A checkpoint spares a start the replay of the log up to it. The log stays, and
// is replayed whenever the checkpoint is missing, torn or not its own.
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
	errCheckpointStale = errors.New("the log has changed since it was written")
)

// checkpointIfDue holds writes back while it writes one. No flush may run meanwhile.
func (j *journal) checkpointIfDue(h *head.Head) {
	spacing := max(checkpointSpacing*j.checkpointFrom, (h.Stats().Bytes+h.Index.Size())/4)
	defer j.pause()()
	if j.bytes.Load()-j.checkpointed >= spacing && !j.checkpointFailed {
		j.closeSegment()
		j.saveCheckpoint()
	}
}

// saveCheckpoint needs mu, and a closed segment. Its failure loses nothing.
func (j *journal) saveCheckpoint() {
	st := j.catalog.Current()
	// During a flush or after a failed write, the log has more than the newest head.
	if j.dir.ReadOnly || len(st.Heads) > 1 || j.unsure.Load() || j.bytes.Load()-j.checkpointed < j.checkpointFrom {
		return
	}
	if err := j.writeCheckpoint(st.NewestHead()); err != nil {
		j.dir.Warn("Could not write a checkpoint, so the next start replays the log", err)
		j.removeCheckpoint()
		j.checkpointed, j.checkpointFailed = 0, true
		return
	}
	j.checkpointed = j.bytes.Load()
}

func (j *journal) writeCheckpoint(h *head.Head) error {
	disk, err := j.room.Balance()
	if err != nil {
		return err
	}
	if disk.Free < 2*(h.Stats().Bytes+h.Index.Size()) {
		return errCheckpointRoom
	}
	identity, _, err := j.identifyLog(j.segments)
	if err != nil {
		return err
	}
	deadline := j.uptime() + checkpointTimeout
	return wal.WriteCheckpoint(j.dir.FS, j.dir.Path(checkpointName), func(put func([]byte) error) error {
		if err := put(j.encodeState(identity)); err != nil {
			return err
		}
		return h.Save(func(piece []byte) error {
			if j.uptime() > deadline {
				return errCheckpointSlow
			}
			return put(piece)
		})
	})
}

// identifyLog returns the names and sizes of segments as bytes, and the sum of
// the sizes. Segments only grow, and no name is used twice.
func (j *journal) identifyLog(segments []string) (identity []byte, total int64, _ error) {
	for _, name := range segments {
		file, err := j.dir.FS.Open(j.dir.Path(name))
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
func (j *journal) encodeState(identity []byte) []byte {
	b := wire.AppendBytes(wire.AppendCount(nil, len(j.segments)), identity)
	b = binary.AppendVarint(b, j.lastSample.Load())
	b = wire.AppendCount(b, len(j.partitions))
	for _, partition := range slices.Sorted(maps.Keys(j.partitions)) {
		b = binary.AppendVarint(b, partition)
	}
	contents, _ := j.annex.Contents()
	return contents.AppendTo(b)
}

// loadCheckpoint returns those of the segments that are still to be replayed.
// It leaves a read-only store to the log, which verify is to check.
func (j *journal) loadCheckpoint(segments []string) (rest []string) {
	if j.dir.ReadOnly {
		return segments
	}
	err := wal.ReadCheckpoint(j.dir.FS, j.dir.Path(checkpointName), func(next func([]byte) ([]byte, error)) error {
		return j.restore(segments, next)
	})
	if errors.Is(err, os.ErrNotExist) {
		return segments
	}
	if err != nil {
		j.dir.Warn("Could not use the checkpoint of the last stop; replaying the log, which has it all", err)
		j.removeCheckpoint()
	}
	return segments[len(j.segments):]
}

// restore changes nothing if it fails.
func (j *journal) restore(segments []string, next func([]byte) ([]byte, error)) error {
	state, err := next(nil)
	if err != nil {
		return err
	}
	r := wire.NewReader(state)
	covered, writtenFor := r.Count(), r.Bytes()
	segments = slices.Clip(segments[:min(covered, len(segments))])
	identity, logBytes, err := j.identifyLog(segments)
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
	if err := j.catalog.Current().NewestHead().Restore(next); err != nil {
		return err
	}
	j.segments, j.partitions, j.checkpointed = segments, partitions, logBytes
	j.bytes.Store(logBytes)
	j.lastSample.Store(lastSample)
	// These include the annex file's exemplars that are still kept.
	j.annex.DeleteExemplars(func(annex.Exemplar) bool { return true })
	j.annex.Apply(&contents)
	return nil
}

func (j *journal) removeCheckpoint() {
	err := j.dir.FS.Remove(j.dir.Path(checkpointName))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		j.dir.Warn("Could not remove a checkpoint that is no longer needed", err)
	}
}
