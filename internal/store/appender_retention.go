package store

import (
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// expiryCheck refuses the samples of one request that the next flush would drop.
type expiryCheck struct {
	cutoff retention.Cutoff
	// Nothing before lowest is kept, and everything from highest on.
	lowest, highest int64
	// oldest is the first time kept of series, which the next sample mostly shares.
	series storage.SeriesRef
	oldest int64
	// refusal is worded once, as a backfill may bring millions of such samples.
	refusal error
}

func newExpiryCheck(cutoff retention.Cutoff) expiryCheck {
	lowest, highest := cutoff.Bounds()
	return expiryCheck{cutoff: cutoff, lowest: lowest, highest: highest}
}

// checkExpiry is for a sample before highest.
func (a *appender) checkExpiry(ref storage.SeriesRef, ls labels.Labels, t int64) error {
	e := &a.expiry
	if t < e.lowest && e.refusal != nil {
		return e.refusal
	}
	if !a.owns(ref) || ref != e.series {
		e.series, e.oldest = ref, e.cutoff.OldestOf(a.labels(ref, ls))
	}
	if t >= e.oldest {
		return nil
	}
	if e.refusal == nil {
		e.refusal = pastRetention(a.labels(ref, ls).Get(model.MetricNameLabel), t, e.oldest)
	}
	return e.refusal
}

func pastRetention(metric string, t, oldest int64) error {
	advice := "raise retention.time, or the time of its rule in retention.rules"
	if t >= oldest/1000 && t < oldest/100 {
		advice = "it seems to be in seconds, and must be in milliseconds"
	}
	return validate.Refusef(validate.PastRetention, "a sample of %.200q has timestamp %d ms, and retention keeps nothing of it before %s: %s",
		metric, t, time.UnixMilli(oldest).UTC().Format(time.RFC3339), advice)
}
