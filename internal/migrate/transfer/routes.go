package transfer

// The routes of a Receiver.
const (
	InfoPath    = "/api/v1/import/info"
	SamplesPath = "/api/v1/import/samples"
	CheckPath   = "/api/v1/import/check"
	MergePath   = "/api/v1/import/merge"
)
