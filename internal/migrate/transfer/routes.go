package transfer

import (
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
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
func RulesOf(write remote.WriteOptions) (policy admission.Policy) {
	policy.Limits.MaxLabels, policy.Limits.MaxLabelBytes, policy.Limits.MaxFuture = write.MaxLabels, write.MaxLabelBytes, write.MaxFuture
	return policy
}
