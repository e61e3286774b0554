package transfer

import (
	"math"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Due is an example of imported samples that the store's rules are going to age.
type Due struct {
	Series  string `json:"series"`
	MinTime int64  `json:"minTime"`
	// Level is how much they will lose, in words.
	Level string `json:"level"`
	// Grace is how long they stay exact after their arrival.
	Grace time.Duration `json:"graceNanoseconds"`
}

// dueOf returns nil unless the rules would take more from a series than it has lost before.
func (r *Receiver) dueOf(cutoff *retention.Cutoff, before ageing.History, ls labels.Labels, times timespan.Span) *Due {
	pass := ageing.Pass{Rules: cutoff.Lifecycle.Ageing, Now: cutoff.Now, MinTime: math.MinInt64, MaxTime: math.MaxInt64}
	if len(pass.Rules) == 0 || times.IsEmpty() || !before.Changes(&pass, ls, times.Min, times.Max) {
		return nil
	}
	return &Due{Series: validate.Shorten(ls), MinTime: times.Min, Level: ageing.History{pass}.Coarsest(ls, times.Min, times.Max).String(), Grace: r.Store.Grace()}
}
