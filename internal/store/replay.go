package store

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/go-kit/log/level"
	"github.com/golang/snappy"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
)

// maxSnappyRatio is above what snappy can reach.
const maxSnappyRatio = 32

// replayer applies the records of one segment, and estimates which time is
// missing from the records on both sides of each gap.
type replayer struct {
	writePath *writePath
	head      *head.Head
	decoder   *head.RecordDecoder
	batch     head.Batch
	buf       []byte

	last, lost timespan.Span
	// afterGap says that no record has followed the last gap yet.
	afterGap bool
}

func (r *replayer) Gap() {
	r.afterGap = true
	if r.last == timespan.None {
		r.lost.Min = math.MinInt64
	}
	r.lost = r.lost.Hull(r.last)
}

func (r *replayer) Record(payload []byte) error {
	size, err := snappy.DecodedLen(payload)
	if err != nil || size > maxSnappyRatio*len(payload) {
		return wire.ErrMalformed
	}
	r.buf, err = snappy.Decode(r.buf[:cap(r.buf)], payload)
	if err != nil {
		return err
	}
	times := timespan.None
	for in := wire.NewReader(r.buf); in.Len() > 0; {
		r.decoder.Read(&r.batch, &in)
		updates := annex.ReadUpdates(&in)
		if in.Err() != nil {
			return in.Err()
		}
		r.batch.EachTime(func(t int64) { times = times.Hull(timespan.At(t)) })
		r.writePath.apply(r.head, &r.batch, &updates)
	}
	if times != timespan.None {
		r.last = times
		if r.afterGap {
			r.lost, r.afterGap = r.lost.Hull(times), false
		}
	}
	return nil
}

// replay rebuilds the head, as far as it can from a checkpoint.
func (w *writePath) replay(ctx context.Context, segments []string) error {
	skip := w.loadCheckpoint(segments)
	for _, name := range segments[len(w.segments):] {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := w.replaySegment(name, skip); err != nil {
			return fmt.Errorf("replay the write-ahead log: %w", err)
		}
		skip = 0
	}
	if w.checkpointed == 0 {
		w.catalog.Current().NewestHead().DiscountIndex()
	}
	// The age of a replayed head counts from its first sample, or else a
	// process that restarts often would never flush.
	if stats := w.catalog.Current().NewestHead().Stats(); stats.Samples > 0 {
		w.credit(max(w.now().UnixMilli()-max(stats.MinTime, 0), 0))
	}
	return nil
}

// replaySegment leaves out the first skip bytes, which the checkpoint has.
func (w *writePath) replaySegment(name string, skip int64) error {
	h := w.catalog.Current().NewestHead()
	r := &replayer{writePath: w, head: h, decoder: head.NewRecordDecoder(h.Index), last: timespan.None, lost: timespan.None}
	if skip > 0 {
		r.decoder.Resume()
		r.last = timespan.At(w.lastSample.Load())
	}
	report, err := wal.Read(w.dir.FS, w.dir.Path(name), skip, r)
	if err != nil {
		return err
	}
	if report.Damage != nil {
		if r.afterGap {
			r.lost.Max = w.now().UnixMilli()
		}
		lost := r.lost.Hull(timespan.Of(r.decoder.OrphanMinTime, r.decoder.OrphanMaxTime))
		if err := w.catalog.Damage.Keep(name, report.Damage); err != nil {
			return err
		}
		if err := w.catalog.RecordLoss(manifest.Loss{File: name, MinTime: lost.Min, MaxTime: lost.Max}); err != nil {
			return err
		}
	}
	if report.End > wire.HeaderSize {
		w.segments = append(w.segments, name)
		w.bytes.Add(report.End)
	}
	if w.dir.ReadOnly || report.Sealed && report.Torn == 0 {
		return nil
	}
	if report.Torn > 0 {
		_ = level.Warn(w.dir.Logger).Log("msg", "The write-ahead log ends in a write that did not finish; cutting it off", "file", w.dir.Path(name), "bytes", report.Torn)
		w.keepTornTail(name, report)
	}
	// A damaged segment shares its bytes with the copy that was set aside.
	if report.Damage == nil {
		if err := wal.Seal(w.dir.FS, w.dir.Path(name), report.End); err != nil {
			w.dir.Warn("Could not close a segment of the write-ahead log; it stays readable", err)
		}
	}
	return nil
}

// keepTornTail saves the cut bytes: damage to the very last record looks the same.
func (w *writePath) keepTornTail(name string, report wal.Report) {
	f, err := w.dir.FS.Open(w.dir.Path(name))
	if err == nil {
		defer f.Close()
		err = vfs.MakeDirs(w.dir.FS, w.dir.Path(catalog.DamagedDir))
	}
	if err == nil {
		err = vfs.WriteFile(w.dir.FS, w.dir.Path(catalog.DamagedDir+"/"+name+catalog.TornSuffix), io.NewSectionReader(f, report.End, report.Torn))
	}
	if err != nil {
		w.dir.Warn("Could not keep a copy of the unfinished end of the write-ahead log", err)
	}
}
