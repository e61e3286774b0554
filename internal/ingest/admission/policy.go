package admission

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"

	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
)

// Policy decides which series a sample belongs to, and whether it may be stored.
// It has no state, and travels as JSON to an import, which sorts by its results.
type Policy struct {
	Limits  validate.Rules `json:"limits"`
	HA      ha.Options     `json:"ha"`
	Relabel Relabelling    `json:"relabel"`
	// CacheBytes bounds what a Gate remembers of relabelling. Zero means DefaultCacheBytes.
	CacheBytes int64 `json:"-"`
}

// Series is what a Policy makes of the labels that were sent.
type Series struct {
	// Labels are those that it is stored under.
	Labels labels.Labels
	// Replica is "" unless it comes from one of a pair.
	Replica string
	// Dropped says that a rule does not want it. The other fields are then empty.
	Dropped bool
}

// Identify relabels a series, takes its replica label off, and checks what is
// left. Its error is a refusal.
func (p *Policy) Identify(sent labels.Labels) (Series, error) {
	s := Series{Labels: sent, Replica: p.replicaOf(sent)}
	if len(p.Relabel) > 0 || s.Replica != "" {
		asSent := p.SentLimits()
		if err := asSent.Labels(sent); err != nil {
			return Series{}, err
		}
	}
	if len(p.Relabel) > 0 {
		var keep bool
		s.Labels, keep = Relabel(sent, p.Relabel)
		if !keep {
			return Series{Dropped: true}, nil
		}
		// A rule may set the replica, but one that removes the label must not make two copies.
		if replica := p.replicaOf(s.Labels); replica != "" {
			s.Replica = replica
		}
	}
	if s.Replica != "" {
		s.Labels = labels.NewBuilder(s.Labels).Del(p.HA.ReplicaLabel).Labels()
	}
	if err := p.Limits.Labels(s.Labels); err != nil {
		return Series{}, err
	}
	return s, nil
}

func (p *Policy) replicaOf(ls labels.Labels) string {
	if p.HA.ReplicaLabel == "" {
		return ""
	}
	return ls.Get(p.HA.ReplicaLabel)
}

// Rewrites reports whether any series could be dropped, or stored under other labels than it was sent with.
func (p *Policy) Rewrites() bool { return len(p.Relabel) > 0 || p.HA.ReplicaLabel != "" }

// SentLimits returns what a decoder may refuse before Identify has seen it.
func (p *Policy) SentLimits() validate.Rules {
	limits := p.Limits
	limits.BeforeRelabelling = p.Rewrites()
	return limits
}

// ForStoredSeries returns the Policy for series that another adapter has stored.
// They have been relabelled once, and a second time could change them again, or
// miss a label that a `keep` rule needs. So only the `drop` rules are left.
func (p *Policy) ForStoredSeries() *Policy {
	stored := *p
	stored.Relabel = slices.DeleteFunc(slices.Clone(p.Relabel), func(rule *relabel.Config) bool { return rule.Action != relabel.Drop })
	return &stored
}

// Fingerprint is the same for two policies that put each series in the same place.
func (p *Policy) Fingerprint() string {
	rules, _ := json.Marshal(p.Relabel) // they came from YAML
	sum := sha256.Sum256(append(rules, p.HA.ReplicaLabel...))
	return hex.EncodeToString(sum[:8])
}
