package transfer

import (
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
)

// StoredRun is some samples of a series that have been through the same ageing.
type StoredRun struct {
	Labels  labels.Labels
	Samples chunk.Samples
	// Aged is their encoded ageing.History, or "" if they are exact.
	Aged string
}

// layeredSeries is a series of the store.
type layeredSeries interface{ Parts() []overlay.Part }

// runReader cuts series into runs. A late sample among aged ones is a run of its
// own: a store that took it for aged would move it to fit its neighbours.
type runReader struct {
	signed bool
	buf    chunk.Samples
}

// each yields the runs of a series in time order.
func (r *runReader) each(series storage.Series, add func(*StoredRun) error) error {
	run, parts := &StoredRun{Labels: series.Labels()}, series.(layeredSeries).Parts()
	history := historyOf(run.Labels, parts)
	aged, late, source := string(history.Encode()), lateAmong(history, parts), overlay.Samples(parts)
	if !r.signed {
		source = overlay.Unsigned(source)
	}
	for {
		samples, err := source.Next(&r.buf)
		if samples == nil || err != nil {
			return err
		}
		for from := 0; from < samples.Len(); {
			to, exact := samples.Len(), false
			if late != nil {
				to, exact = endOfRun(samples, from, late)
				if late.Err() != nil {
					return late.Err()
				}
			}
			run.Samples, run.Aged = samples.Slice(from, to), aged
			if exact {
				run.Aged = ""
			}
			if err := add(run); err != nil {
				return err
			}
			from = to
		}
	}
}

// historyOf returns nil if all of the parts are exact.
func historyOf(ls labels.Labels, parts []overlay.Part) (history ageing.History) {
	for i := range parts {
		if parts[i].Level() != (ageing.Level{}) {
			history = history.With(overlay.AgeingSeries(ls, parts[i:i+1]).Parts[0].History)
		}
	}
	return history
}

// lateAmong returns the samples of the exact parts that a history would speak for, or nil if there are none.
func lateAmong(history ageing.History, parts []overlay.Part) *overlay.Cursor {
	var late []overlay.Part
	for _, p := range parts {
		if times := p.Times(); p.Level() == (ageing.Level{}) && history.Reaches(times.Min, times.Max) {
			late = append(late, p)
		}
	}
	if len(late) == 0 {
		return nil
	}
	return overlay.NewCursor(overlay.Samples(late))
}

// endOfRun goes on for as long as the samples are late ones, or are not.
func endOfRun(samples *chunk.Samples, from int, late *overlay.Cursor) (to int, isLate bool) {
	has := func(i int) bool {
		return late.Has(samples.Times[i]) && overlay.HaveSameValue(late.Sample(), samples.Slice(i, i+1))
	}
	to, isLate = from+1, has(from)
	for to < samples.Len() && has(to) == isLate {
		to++
	}
	return to, isLate
}
