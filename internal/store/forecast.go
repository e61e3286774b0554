package store

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// doomed is what will go, or lose detail, when the grace of a change of settings ends.
type doomed struct {
	// The samples past the new ages, and the bytes of those in blocks.
	samples, bytes int64
	// overSize is the bytes beyond the new size limit, and ageing those that new ageing rules may reach.
	overSize, ageing int64
	// onDisk says that some of it is not only in the bucket.
	onDisk bool
}

func (d doomed) isNothing() bool { return d == doomed{} }

func (d doomed) String() string {
	var parts []string
	if d.samples > 0 {
		parts = append(parts, fmt.Sprintf("about %s samples (%s of blocks), which queries no longer show, will be removed", units.Count(d.samples), units.Bytes(d.bytes)))
	}
	if d.overSize > 0 {
		parts = append(parts, fmt.Sprintf("the oldest %s will be removed to fit retention.size", units.Bytes(d.overSize)))
	}
	if d.ageing > 0 {
		parts = append(parts, fmt.Sprintf("the values in up to %s of blocks will be aged", units.Bytes(d.ageing)))
	}
	return strings.Join(parts, ", and ")
}

// forecaster works out what is doomed. By default it goes by the times of
// blocks. Rules by selector need their indexes, which measure reads.
type forecaster struct {
	*parts

	mu sync.Mutex // guards these
	// shares has the doomed part of each measured block, for the settings with these fingerprints.
	shares       map[manifest.FileID]float64
	fingerprints [2]uint32
}

// shareBetween returns how much of the time from first to last lies in [from, to).
func shareBetween(first, last, from, to int64) float64 {
	from = max(from, first)
	if to <= from || from > last {
		return 0
	}
	return (min(float64(to), float64(last)+1) - float64(from)) / (float64(last) - float64(first) + 1)
}

// doomedTime returns the time in which the grace may be all that keeps a sample.
func doomedTime(hidden, removable *retention.Cutoff) (from, to int64) {
	if hidden.Fingerprint() == removable.Fingerprint() {
		return 0, 0
	}
	from, _ = removable.Bounds()
	_, to = hidden.Bounds()
	return from, to
}

func (f *forecaster) measured(hidden, removable *retention.Cutoff) map[manifest.FileID]float64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.fingerprints != [2]uint32{hidden.Fingerprint(), removable.Fingerprint()} {
		return nil
	}
	return f.shares
}

// forecast reads no file.
func (f *forecaster) forecast(st *catalog.State) (d doomed) {
	m, now := st.Manifest, f.keeper.Now()
	hidden, removable := m.Retention.Hidden(now), m.Retention.Removable(now)
	from, to := doomedTime(&hidden, &removable)
	shares := f.measured(&hidden, &removable)
	agedBefore := int64(math.MinInt64)
	for _, rule := range hidden.Ageing() {
		if !rule.Exact && len(removable.Ageing()) == 0 {
			agedBefore = max(agedBefore, now-rule.After.Milliseconds())
		}
	}
	var size int64
	for _, b := range m.Blocks {
		share, known := shares[b.ID]
		if !known {
			share = shareBetween(b.MinTime, b.MaxTime, from, to)
		}
		bytes := float64(b.Left(b.Size))
		aged := int64(math.Ceil(bytes * shareBetween(b.MinTime, b.MaxTime, math.MinInt64, agedBefore)))
		d.samples += int64(math.Ceil(share * float64(b.Left(b.Samples))))
		d.bytes += int64(share * bytes)
		d.ageing += aged
		d.onDisk = d.onDisk || !b.Evicted && (share > 0 || aged > 0)
		size += b.Left(b.Size)
	}
	for _, h := range st.Heads {
		stats := h.Stats()
		d.samples += int64(math.Ceil(float64(stats.Samples) * shareBetween(stats.MinTime, stats.MaxTime, from, to)))
	}
	if limit := hidden.Size(); limit > 0 && limit != removable.Size() && size-d.bytes > limit {
		d.overSize = size - d.bytes - limit
		d.onDisk = d.onDisk || !slices.ContainsFunc(m.Blocks, func(b manifest.Block) bool { return b.Evicted })
	}
	return d
}

// measure reads the indexes of the blocks that rules by selector reach, once each.
func (f *forecaster) measure(ctx context.Context) error {
	st, err := f.catalog.Acquire()
	if err != nil {
		return err
	}
	defer st.Release()
	m, now := st.Manifest, f.keeper.Now()
	hidden, removable := m.Retention.Hidden(now), m.Retention.Removable(now)
	if len(removable.Ages()) == 1+len(removable.Held) { // no policy has rules
		return nil
	}
	from, to := doomedTime(&hidden, &removable)
	known, shares := f.measured(&hidden, &removable), map[manifest.FileID]float64{}
	for i, b := range m.Blocks {
		if share, found := known[b.ID]; found {
			shares[b.ID] = share
		} else if shareBetween(b.MinTime, b.MaxTime, from, to) > 0 {
			// A block that cannot be read is left to go by its times.
			if share, err := doomedShare(ctx, st.Handles[i], &hidden, &removable); err == nil {
				shares[b.ID] = share
			}
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.shares, f.fingerprints = shares, [2]uint32{hidden.Fingerprint(), removable.Fingerprint()}
	return ctx.Err()
}

// doomedShare weighs each series by its lifetime.
func doomedShare(ctx context.Context, h *catalog.Handle, hidden, removable *retention.Cutoff) (float64, error) {
	r, err := h.Reader(ctx)
	if err != nil {
		return 0, err
	}
	defer r.Close()
	var part, all float64
	series := r.Select(ctx, math.MinInt64, math.MaxInt64, nil)
	for series.Next() {
		first, last := series.Entry.MinTime, series.Entry.MaxTime
		lifetime := float64(last) - float64(first) + 1
		part += lifetime * shareBetween(first, last, removable.OldestOf(series.Labels), hidden.OldestOf(series.Labels))
		all += lifetime
	}
	return part / max(all, 1), series.Err()
}
