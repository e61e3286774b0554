// Package validate holds the checks that every write protocol applies.
package validate

import (
	"fmt"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// MaxLabelBytes is the highest limit on a series' labels that can be set.
const MaxLabelBytes = 8 << 20

// Rules are the limits on a series and on a sample.
type Rules struct {
	MaxLabels, MaxLabelBytes int
	MaxFuture                time.Duration
	// BeforeRelabelling checks only what relabelling cannot mend, and that labels take bounded memory.
	BeforeRelabelling bool `json:"-"`
}

// relabellingRoom is how many times its limits a series may have before it is relabelled.
const relabellingRoom = 4

// Most returns how many labels, and bytes of them, pass Size.
func (r *Rules) Most() (count, bytes int) {
	count, bytes = r.MaxLabels, min(r.MaxLabelBytes, MaxLabelBytes)
	if r.BeforeRelabelling {
		return relabellingRoom * min(count, MaxLabelBytes), min(relabellingRoom*bytes, MaxLabelBytes)
	}
	return count, bytes
}

// Size checks how many labels a series has, and the length of their names and
// values. It can run before the labels are built. metric is for the message.
func (r *Rules) Size(count, bytes int, metric string) error {
	switch mostCount, mostBytes := r.Most(); {
	case count > mostCount:
		return Refusef(LabelLimit, "a series of %.200q has more than %d labels (limits.max_labels)", metric, r.MaxLabels)
	case bytes > mostBytes:
		return Refusef(LabelLimit, "a series of %.200q has more than %d bytes of labels (limits.max_label_bytes)", metric, r.MaxLabelBytes)
	}
	return nil
}

// Labels checks sorted labels.
func (r *Rules) Labels(ls labels.Labels) error {
	var count, bytes int
	var previous, problem string
	ls.Range(func(l labels.Label) {
		switch {
		case l.Name == "":
			problem = "has a label without a name"
		case l.Name == previous:
			problem = fmt.Sprintf("has the label %.200q twice", l.Name)
		case !r.BeforeRelabelling && (!utf8.ValidString(l.Name) || !utf8.ValidString(l.Value)):
			problem = fmt.Sprintf("has invalid UTF-8 in the label %.200q", l.Name)
		}
		count, bytes, previous = count+1, bytes+len(l.Name)+len(l.Value), l.Name
	})
	metric := ls.Get(model.MetricNameLabel)
	if metric == "" && !r.BeforeRelabelling {
		problem = "has no metric name"
	}
	if problem != "" {
		return Refusef(InvalidLabels, "series %s %s", Shorten(ls), problem)
	}
	return r.Size(count, bytes, metric)
}

// Latest returns the last timestamp that is accepted now.
func (r *Rules) Latest() int64 { return time.Now().Add(r.MaxFuture).UnixMilli() }

// TooLate returns the refusal of a sample after Latest.
func (r *Rules) TooLate(metric string, t int64) error {
	return Refusef(TooFarInFuture, "a sample of %.200q has timestamp %d ms, more than %s ahead of this server's clock: check the sender's clock, or raise limits.max_future",
		metric, t, r.MaxFuture)
}

// Tally counts what one request had refused, and keeps an example.
type Tally struct {
	byReason map[Reason]int
	total    int
	example  error
}

// Add counts n refusals, or returns err if it is not one.
func (t *Tally) Add(err error, n int) error {
	reason := ReasonOf(err)
	if reason == "" {
		return err
	}
	if n == 0 {
		return nil
	}
	if t.byReason == nil {
		t.byReason, t.example = map[Reason]int{}, err
	}
	t.byReason[reason] += n
	t.total += n
	return nil
}

// Example returns the first refusal, or nil.
func (t *Tally) Example() error { return t.example }

// Observe passes the counts to observe, if that is not nil.
func (t *Tally) Observe(observe func(reason string, count int)) {
	if observe == nil {
		return
	}
	for reason, count := range t.byReason {
		observe(string(reason), count)
	}
}

// Report calls Observe, and returns the answer to a remote write that stored
// so many samples: nil if it had nothing refused.
func (t *Tally) Report(stored int, observe func(reason string, count int)) error {
	if t.total == 0 {
		return nil
	}
	t.Observe(observe)
	return intake.Errorf(http.StatusBadRequest, "stored %d samples and rejected %d; for example: %v", stored, t.total, t.example)
}
