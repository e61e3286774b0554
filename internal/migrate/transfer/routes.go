package transfer

import (
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/remote"
)

// The routes of a Receiver.
const (
	InfoPath    = "/api/v1/import/info"
	SamplesPath = "/api/v1/import/samples"
	CheckPath   = "/api/v1/import/check"
	MergePath   = "/api/v1/import/merge"
)

// RulesOf returns the limits on a series that remote write has with these options.
func RulesOf(write remote.WriteOptions) validate.Rules {
	return validate.Rules{MaxLabels: write.MaxLabels, MaxLabelBytes: write.MaxLabelBytes, MaxFuture: write.MaxFuture}
}
