package config

import "time"

// Query bounds PromQL and label look-ups.
type Query struct {
	Timeout               Duration `yaml:"timeout"`
	MaxSamples            int      `yaml:"max_samples"`
	MaxConcurrent         int      `yaml:"max_concurrent"`
	LookbackDelta         Duration `yaml:"lookback_delta"`
	LogSlowerThan         Duration `yaml:"log_slower_than"`
	FastPath              bool     `yaml:"fast_path"`
	ExperimentalFunctions bool     `yaml:"experimental_functions"`
}

func defaultQuery() Query {
	return Query{
		Timeout: Duration(2 * time.Minute), MaxConcurrent: 20, LookbackDelta: Duration(5 * time.Minute),
		LogSlowerThan: Duration(10 * time.Second), FastPath: true,
	}
}

func (q *Query) check(d *decoder) {
	d.atLeast(0, map[string]int64{"query.max_samples": int64(q.MaxSamples)})
	d.atLeast(1, map[string]int64{
		"query.timeout": int64(q.Timeout), "query.max_concurrent": int64(q.MaxConcurrent), "query.lookback_delta": int64(q.LookbackDelta),
	})
}
