// Package validate forwards to internal/base/validate, until its last users import that.
package validate

import "github.com/dexor-adapter/dexor-adapter/internal/base/validate"

// The types of internal/base/validate.
type (
	Rules  = validate.Rules
	Tally  = validate.Tally
	Reason = validate.Reason
)

// Its constants.
const (
	MaxLabelBytes    = validate.MaxLabelBytes
	InvalidLabels    = validate.InvalidLabels
	LabelLimit       = validate.LabelLimit
	TooFarInFuture   = validate.TooFarInFuture
	InvalidHistogram = validate.InvalidHistogram
	InvalidExemplar  = validate.InvalidExemplar
	SeriesLimit      = validate.SeriesLimit
	PastRetention    = validate.PastRetention
	InvalidPoint     = validate.InvalidPoint
	DeltaLimit       = validate.DeltaLimit
	OutOfOrder       = validate.OutOfOrder
)

// Its variables and functions.
var (
	ErrAwaitFlush = validate.ErrAwaitFlush
	Refusef       = validate.Refusef
	ReasonOf      = validate.ReasonOf
	Shorten       = validate.Shorten
)
