package main

import (
	"github.com/alecthomas/kingpin/v2"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// settingFlag reads a flag as the configuration file reads the same setting.
type settingFlag struct {
	into yaml.Unmarshaler
	text string
}

func (f *settingFlag) String() string { return f.text }

func (f *settingFlag) Set(text string) error {
	f.text = text
	return f.into.UnmarshalYAML(&yaml.Node{Kind: yaml.ScalarNode, Value: text})
}

type retentionFlags struct {
	time             config.Duration
	size             config.Size
	timeSet, sizeSet bool
}

func addRetentionFlags(cmd *kingpin.CmdClause) *retentionFlags {
	f := &retentionFlags{}
	cmd.Flag("retention.time", "How long to keep samples, such as 90d or 2y. 0, the default, is for ever.").
		PlaceHolder("DURATION").IsSetByUser(&f.timeSet).SetValue(&settingFlag{into: &f.time})
	cmd.Flag("retention.size", "Most bytes of blocks to keep, such as 500GiB. 0, the default, is no limit.").
		PlaceHolder("SIZE").IsSetByUser(&f.sizeSet).SetValue(&settingFlag{into: &f.size})
	return f
}

func (f *retentionFlags) apply(cfg *config.Config) {
	if f.timeSet {
		cfg.Retention.Time = f.time
	}
	if f.sizeSet {
		cfg.Retention.Size = f.size
	}
}
