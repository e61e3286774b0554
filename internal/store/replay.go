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
func (j *writePath) replay(ctx context.Context, segments []string) error {
	skip := j.loadCheckpoint(segments)
	for _, name := range segments[len(j.segments):] {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := j.replaySegment(name, skip); err != nil {
			return fmt.Errorf("replay the write-ahead log: %w", err)
		}
		skip = 0
	}
	if j.checkpointed == 0 {
		j.catalog.Current().NewestHead().DiscountIndex()
	}
	// The age of a replayed head counts from its first sample, or else a
	// process that restarts often would never flush.
	if stats := j.catalog.Current().NewestHead().Stats(); stats.Samples > 0 {
		j.credit(max(j.now().UnixMilli()-max(stats.MinTime, 0), 0))
	}
	return nil
}

// replaySegment leaves out the first skip bytes, which the checkpoint has.
func (j *writePath) replaySegment(name string, skip int64) error {
	h := j.catalog.Current().NewestHead()
	r := &replayer{writePath: j, head: h, decoder: head.NewRecordDecoder(h.Index), last: timespan.None, lost: timespan.None}
	if skip > 0 {
		r.decoder.Resume()
		r.last = timespan.At(j.lastSample.Load())
	}
	report, err := wal.Read(j.dir.FS, j.dir.Path(name), skip, r)
	if err != nil {
		return err
	}
	if report.Damage != nil {
		if r.afterGap {
			r.lost.Max = j.now().UnixMilli()
		}
		lost := r.lost.Hull(timespan.Of(r.decoder.OrphanMinTime, r.decoder.OrphanMaxTime))
		if err := j.catalog.Damage.Keep(name, report.Damage); err != nil {
			return err
		}
		if err := j.catalog.RecordLoss(manifest.Loss{File: name, MinTime: lost.Min, MaxTime: lost.Max}); err != nil {
			return err
		}
	}
	if report.End > wire.HeaderSize {
		j.segments = append(j.segments, name)
		j.bytes.Add(report.End)
	}
	if j.dir.ReadOnly || report.Sealed && report.Torn == 0 {
		return nil
	}
	if report.Torn > 0 {
		_ = level.Warn(j.dir.Logger).Log("msg", "The write-ahead log ends in a write that did not finish; cutting it off", "file", j.dir.Path(name), "bytes", report.Torn)
		j.keepTornTail(name, report)
	}
	// A damaged segment shares its bytes with the copy that was set aside.
	if report.Damage == nil {
		if err := wal.Seal(j.dir.FS, j.dir.Path(name), report.End); err != nil {
			j.dir.Warn("Could not close a segment of the write-ahead log; it stays readable", err)
		}
	}
	return nil
}

// keepTornTail saves the cut bytes: damage to the very last record looks the same.
func (j *writePath) keepTornTail(name string, report wal.Report) {
	f, err := j.dir.FS.Open(j.dir.Path(name))
	if err == nil {
		defer f.Close()
		err = vfs.MakeDirs(j.dir.FS, j.dir.Path(catalog.DamagedDir))
	}
	if err == nil {
		err = vfs.WriteFile(j.dir.FS, j.dir.Path(catalog.DamagedDir+"/"+name+catalog.TornSuffix), io.NewSectionReader(f, report.End, report.Torn))
	}
	if err != nil {
		j.dir.Warn("Could not keep a copy of the unfinished end of the write-ahead log", err)
	}
}
