package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// prometheusFlags are those of Prometheus that mean the same here, so that its command line can be brought along.
type prometheusFlags struct {
	lifecycle           bool
	timeout, lookback   config.Duration
	concurrent, samples int
	features            features

	lifecycleSet, timeoutSet, lookbackSet, concurrentSet, samplesSet bool
}

func addPrometheusFlags(cmd *kingpin.CmdClause) *prometheusFlags {
	f := &prometheusFlags{}
	cmd.Flag("web.enable-lifecycle", "Allow POST /-/reload without the rest of the admin API.").IsSetByUser(&f.lifecycleSet).BoolVar(&f.lifecycle)
	cmd.Flag("query.timeout", "Longest time that a query may take.").PlaceHolder("2m").IsSetByUser(&f.timeoutSet).SetValue(&settingFlag{into: &f.timeout})
	cmd.Flag("query.lookback-delta", "How far PromQL and /federate look back for a sample.").PlaceHolder("5m").IsSetByUser(&f.lookbackSet).SetValue(&settingFlag{into: &f.lookback})
	cmd.Flag("query.max-concurrency", "Most queries that run at once.").PlaceHolder("20").IsSetByUser(&f.concurrentSet).IntVar(&f.concurrent)
	cmd.Flag("query.max-samples", "Most samples that a query may hold in memory.").PlaceHolder("NUMBER").IsSetByUser(&f.samplesSet).IntVar(&f.samples)
	cmd.Flag("enable-feature", experimentalFunctions+" allows PromQL's experimental functions.").PlaceHolder("FEATURE").SetValue(&f.features)
	for _, name := range []string{"web.enable-remote-write-receiver", "web.enable-otlp-receiver"} {
		on := new(bool)
		cmd.Flag(name, "Always on.").Hidden().Action(func(*kingpin.ParseContext) error {
			if !*on {
				return errors.New("--" + name + " cannot be switched off: set auth.write to keep senders out")
			}
			return nil
		}).BoolVar(on)
	}
	return f
}

func (f *prometheusFlags) apply(cfg *config.Config) {
	if f.lifecycleSet {
		cfg.Web.EnableLifecycle = f.lifecycle
	}
	if f.timeoutSet {
		cfg.Query.Timeout = f.timeout
	}
	if f.lookbackSet {
		cfg.Query.LookbackDelta = f.lookback
	}
	if f.concurrentSet {
		cfg.Query.MaxConcurrent = f.concurrent
	}
	if f.samplesSet {
		cfg.Query.MaxSamples = f.samples
	}
	if slices.Contains(f.features, experimentalFunctions) {
		cfg.Query.ExperimentalFunctions = true
	}
}

const experimentalFunctions = "promql-experimental-functions"

// standardFeatures need a flag in some release of Prometheus, and none here.
var standardFeatures = []string{
	"auto-gomaxprocs", "auto-gomemlimit", "exemplar-storage", "expand-external-labels", "native-histograms",
	"otlp-deltatocumulative", "otlp-write-receiver", "promql-at-modifier", "promql-negative-offset", "remote-write-receiver",
}

// features is the values of --enable-feature.
type features []string

func (f *features) String() string   { return strings.Join(*f, ",") }
func (*features) IsCumulative() bool { return true }

func (f *features) Set(text string) error {
	for name := range strings.SplitSeq(text, ",") {
		if name != "" && name != experimentalFunctions && !slices.Contains(standardFeatures, name) {
			return fmt.Errorf("--enable-feature: dexor-adapter does not have %q: leave it out", name)
		}
		*f = append(*f, name)
	}
	return nil
}
