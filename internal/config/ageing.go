package config

import (
	"fmt"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// Ageing is how old values lose detail. The first rule of each kind that
// matches a series and is due applies.
type Ageing []AgeingRule

// AgeingRule sets Exact, or one or both of Precision and Resolution.
type AgeingRule struct {
	Match      Selector  `yaml:"match"`
	After      *Duration `yaml:"after"`
	Exact      bool      `yaml:"exact"`
	Precision  Precision `yaml:"precision"`
	Resolution Duration  `yaml:"resolution"`
}

// Precision is a share, written as a percentage.
type Precision float64

// UnmarshalYAML implements yaml.Unmarshaler.
func (p *Precision) UnmarshalYAML(node *yaml.Node) error {
	share, err := ageing.ParsePrecision(node.Value)
	*p = Precision(share)
	return err
}

func (a Ageing) check(d *decoder) {
	for i := range a {
		a[i].check(d, fmt.Sprintf("ageing[%d]", i))
	}
}

func (r *AgeingRule) check(d *decoder, key string) {
	ages := r.Precision != 0 || r.Resolution != 0
	switch {
	case r.Exact && (ages || r.After != nil):
		d.failf(key, "keeps its series exact at any age, so it takes no after, precision or resolution")
	case r.Exact && len(r.Match) == 0:
		d.failf(key, "needs a match to keep exact; without ageing rules everything is")
	case r.Exact:
	case !ages:
		d.failf(key, "needs a precision such as 1%%, a resolution such as 5m, or exact: true")
	case r.After == nil:
		d.failf(key, "needs after, the age from which values lose detail for good, such as 30d")
	default:
		d.warnOfMinutes(key+".after", *r.After)
	}
	if err := ageing.CheckResolution(time.Duration(r.Resolution)); r.Resolution != 0 && err != nil {
		d.failf(key+".resolution", "%s", err)
	}
}

func (a Ageing) rules() (rules []retention.AgeingRule) {
	for _, r := range a {
		rule := retention.AgeingRule{Matchers: r.Match, Exact: r.Exact, Precision: float64(r.Precision), Resolution: time.Duration(r.Resolution)}
		if r.After != nil {
			rule.After = time.Duration(*r.After)
		}
		rules = append(rules, rule)
	}
	return rules
}
