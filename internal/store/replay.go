package store

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/go-kit/log/level"
	"github.com/golang/snappy"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/wal"
)

// maxSnappyRatio is above what snappy can reach.
const maxSnappyRatio = 32

// replayer applies the records of one segment, and estimates which time is
// missing from the records on both sides of each gap.
type replayer struct {
	store   *Store
	head    *head.Head
	decoder *head.RecordDecoder
	batch   head.Batch
	buf     []byte

	last, lost timeRange
	// afterGap says that no record has followed the last gap yet.
	afterGap bool
}

type timeRange struct{ min, max int64 }

var noTime = timeRange{math.MaxInt64, math.MinInt64}

func (r timeRange) with(other timeRange) timeRange {
	return timeRange{min(r.min, other.min), max(r.max, other.max)}
}

func (r *replayer) Gap() {
	if r.afterGap = true; r.last == noTime {
		r.lost.min = math.MinInt64
	}
	r.lost = r.lost.with(r.last)
}

func (r *replayer) Record(payload []byte) error {
	size, err := snappy.DecodedLen(payload)
	if err != nil || size > maxSnappyRatio*len(payload) {
		return wire.ErrMalformed
	}
	if r.buf, err = snappy.Decode(r.buf[:cap(r.buf)], payload); err != nil {
		return err
	}
	times := noTime
	for in := wire.NewReader(r.buf); in.Len() > 0; {
		r.decoder.Read(&r.batch, &in)
		updates := annex.ReadUpdates(&in)
		if in.Err() != nil {
			return in.Err()
		}
		r.batch.EachTime(func(t int64) { times = times.with(timeRange{t, t}) })
		r.store.apply(r.head, &r.batch, &updates)
	}
	if times != noTime {
		if r.last = times; r.afterGap {
			r.lost, r.afterGap = r.lost.with(times), false
		}
	}
	return nil
}

func (s *Store) replay(ctx context.Context, segments []string) error {
	s.writer.begin(s.options.Uptime())
	for _, name := range segments {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.replaySegment(name); err != nil {
			return fmt.Errorf("replay the write-ahead log: %w", err)
		}
	}
	// The age of a replayed head counts from its first sample, or else a
	// process that restarts often would never flush.
	if stats := s.current().newestHead().Stats(); stats.Samples > 0 {
		s.writer.credit(max(s.now()-max(stats.MinTime, 0), 0), s.settings.Load().FlushAge)
	}
	return nil
}

func (s *Store) replaySegment(name string) error {
	h := s.current().newestHead()
	r := &replayer{store: s, head: h, decoder: head.NewRecordDecoder(h.Index), last: noTime, lost: noTime}
	report, err := wal.Read(s.fs, s.path(name), r)
	if err != nil {
		return err
	}
	if report.Damage != nil {
		if r.afterGap {
			r.lost.max = s.now()
		}
		lost := r.lost.with(timeRange{r.decoder.OrphanMinTime, r.decoder.OrphanMaxTime})
		if err := s.setAside(name, report.Damage); err != nil {
			return err
		}
		if err := s.recordLoss(manifest.Loss{File: name, MinTime: lost.min, MaxTime: lost.max}); err != nil {
			return err
		}
	}
	if report.End > wire.HeaderSize {
		s.writer.segments = append(s.writer.segments, name)
		s.writer.bytes.Add(report.End)
	}
	if s.options.ReadOnly || report.Sealed && report.Torn == 0 {
		return nil
	}
	if report.Torn > 0 {
		_ = level.Warn(s.logger).Log("msg", "The log ends in a write that did not finish; cutting it off", "file", s.path(name), "bytes", report.Torn)
		s.keepTornTail(name, report)
	}
	// A damaged segment shares its bytes with the copy that was set aside.
	if report.Damage == nil {
		if err := wal.Seal(s.fs, s.path(name), report.End); err != nil {
			s.warn("Could not close a log segment; it stays readable", err)
		}
	}
	return nil
}

// keepTornTail saves the cut bytes: damage to the very last record looks the same.
func (s *Store) keepTornTail(name string, report wal.Report) {
	f, err := s.fs.Open(s.path(name))
	if err == nil {
		defer f.Close()
		err = vfs.MakeDirs(s.fs, s.path(damagedDir))
	}
	if err == nil {
		err = vfs.WriteFile(s.fs, s.path(damagedDir+"/"+name+tornSuffix), io.NewSectionReader(f, report.End, report.Torn))
	}
	if err != nil {
		s.warn("Could not keep the end of the log", err)
	}
}

func (s *Store) recordLoss(loss manifest.Loss) error {
	add := func(m *manifest.Manifest) {
		if !slices.ContainsFunc(m.Losses, func(l manifest.Loss) bool { return l.File == loss.File }) {
			m.Losses = append(m.Losses, loss)
		}
	}
	if s.options.ReadOnly {
		add(s.current().manifest) // nothing else can see it yet
		return nil
	}
	return s.edit(add)
}
