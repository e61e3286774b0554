package ageing

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// The range of a precision. Finer ones save nothing, and coarser ones leave no digit.
const (
	minPrecision = 0.000001
	maxPrecision = 0.25
)

// ParsePrecision reads a percentage such as 1% as a share.
func ParsePrecision(text string) (float64, error) {
	number, isPercentage := strings.CutSuffix(text, "%")
	// The exponent makes 0.1% the float nearest to 0.001, as a division would not.
	share, err := strconv.ParseFloat(strings.TrimSpace(number)+"e-2", 64)
	if !isPercentage || err != nil || !(share >= minPrecision && share <= maxPrecision) {
		return 0, fmt.Errorf("%q is not a percentage from 0.0001%% to 25%%, such as 1%%", text)
	}
	return share, nil
}

// CheckResolution returns an error for an interval that ageing cannot keep to.
func CheckResolution(resolution time.Duration) error {
	if resolution < time.Second || resolution > 24*time.Hour {
		return fmt.Errorf("%s is not from 1s to 1d, such as 5m", model.Duration(resolution))
	}
	return nil
}

// String returns text such as "precision 1%, resolution 5m".
func (l Level) String() string {
	var parts []string
	if l.Precision > 0 {
		parts = append(parts, fmt.Sprintf("precision %.6g%%", 100*l.Precision))
	}
	if l.Resolution > 0 {
		parts = append(parts, "resolution "+model.Duration(time.Duration(l.Resolution)*time.Millisecond).String())
	}
	return cmp.Or(strings.Join(parts, ", "), "exact")
}

// Rule returns one that ages all that is in the past to this level.
func (l Level) Rule() retention.AgeingRule {
	return retention.AgeingRule{Precision: l.Precision, Resolution: time.Duration(l.Resolution) * time.Millisecond}
}

// Annotation returns the info that a query over values at this level carries.
func (l Level) Annotation() error {
	return fmt.Errorf("%w: some values in this range have been aged (%s)", annotations.PromQLInfo, l)
}

// Span is a time that one rule has aged.
type Span struct {
	MinTime, MaxTime int64
	Level            Level
	// Series says which, as in `all but {job="billing"}`.
	Series string
}

// Spans returns the aged time of some blocks: one span for each rule, oldest first.
func Spans(blocks []manifest.Block) (all []Span) {
	for _, b := range blocks {
		h, _ := Decode(b.Ageing) // the next job on the block reports it
		for _, s := range h.spans() {
			s.MinTime, s.MaxTime = max(s.MinTime, b.MinTime), min(s.MaxTime, b.MaxTime)
			at := slices.IndexFunc(all, func(other Span) bool { return other.Level == s.Level && other.Series == s.Series })
			switch {
			case s.MinTime > s.MaxTime:
			case at < 0:
				all = append(all, s)
			default:
				all[at].MinTime, all[at].MaxTime = min(all[at].MinTime, s.MinTime), max(all[at].MaxTime, s.MaxTime)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b Span) int {
		return cmp.Or(cmp.Compare(a.MinTime, b.MinTime), cmp.Compare(a.MaxTime, b.MaxTime))
	})
	return all
}

func (h History) spans() (all []Span) {
	for _, p := range h {
		var exempt []string
		for _, rule := range p.Rules {
			series := selectorOf(&rule)
			if rule.Exact {
				exempt = append(exempt, series)
				continue
			}
			if len(exempt) > 0 {
				series += " but " + strings.Join(exempt, ", ")
			}
			if last := min(p.MaxTime, LastDue(&rule, p.Now)); p.MinTime <= last {
				all = append(all, Span{p.MinTime, last, Level{rule.Precision, rule.Resolution.Milliseconds()}, series})
			}
		}
	}
	return all
}

func selectorOf(rule *retention.AgeingRule) string {
	if len(rule.Matchers) == 0 {
		return "all"
	}
	var matchers []string
	for _, m := range rule.Matchers {
		matchers = append(matchers, m.String())
	}
	return "{" + strings.Join(matchers, ", ") + "}"
}
