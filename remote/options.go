// Package remote serves Prometheus's remote write (1.0 and 2.0) and remote
// read (sampled and streamed) on any Prometheus storage.
//
// Its answers follow what senders do with them. Prometheus drops a batch on any
// 4xx and retries a 5xx for ever, so bad data gets 4xx and never 5xx, and
// overload or a failing storage gets 503 with Retry-After.
//
// Messages name limits by their keys in dexor-adapter's configuration.
package remote

import (
	"cmp"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
)

// WriteOptions configures [NewWriteHandler]. Zero fields take their defaults.
type WriteOptions struct {
	// MaxBodyBytes bounds a body, both as sent and unpacked. Default 64 MiB.
	MaxBodyBytes int
	// MaxSeries bounds the series of one request. Default 500,000.
	MaxSeries int
	// MaxLabels and MaxLabelBytes bound a series' labels, and the length of
	// all their names and values. Defaults 256 and 128 KiB.
	MaxLabels, MaxLabelBytes int
	// MaxFuture is how far ahead of the clock a sample may be. Default one hour.
	MaxFuture time.Duration
	// MaxConcurrent bounds the requests in progress, and MaxMemoryBytes the
	// memory that they hold together. Defaults 1,024 and 512 MiB.
	MaxConcurrent  int
	MaxMemoryBytes int64
	// OnRejected, if set, is told how many samples of a request were refused, for each reason.
	OnRejected func(reason string, samples int)
}

// WithDefaults returns o with its zero fields filled in.
func (o WriteOptions) WithDefaults() WriteOptions {
	return WriteOptions{
		MaxBodyBytes: cmp.Or(o.MaxBodyBytes, 64<<20), MaxSeries: cmp.Or(o.MaxSeries, 500_000),
		MaxLabels: cmp.Or(o.MaxLabels, 256), MaxLabelBytes: cmp.Or(o.MaxLabelBytes, 128<<10),
		MaxFuture: cmp.Or(o.MaxFuture, time.Hour), MaxConcurrent: cmp.Or(o.MaxConcurrent, 1024),
		MaxMemoryBytes: cmp.Or(o.MaxMemoryBytes, 512<<20), OnRejected: o.OnRejected,
	}
}

// ReadOptions configures [NewReadHandler]. Zero fields take their defaults.
type ReadOptions struct {
	// MaxSamples bounds the samples in the answer to a sampled read, which is
	// built in memory. Streamed reads have no bound. Default 50 million.
	MaxSamples int
	// MaxConcurrent bounds the requests in progress, and MaxMemoryBytes the
	// memory that they hold together. Defaults 128 and 1 GiB.
	MaxConcurrent  int
	MaxMemoryBytes int64
	// Timeout bounds a request. Default ten minutes.
	Timeout time.Duration
	// ExternalLabels are added to each series that lacks them, and a matcher
	// that asks for one of them is met, as in Prometheus.
	ExternalLabels labels.Labels
	// OnAbort, if set, is told why a streamed answer was cut off.
	OnAbort func(error)
}

// WithDefaults returns o with its zero fields filled in.
func (o ReadOptions) WithDefaults() ReadOptions {
	o.MaxSamples, o.MaxConcurrent = cmp.Or(o.MaxSamples, 50_000_000), cmp.Or(o.MaxConcurrent, 128)
	o.MaxMemoryBytes, o.Timeout = cmp.Or(o.MaxMemoryBytes, 1<<30), cmp.Or(o.Timeout, 10*time.Minute)
	return o
}

// KeyAppender is an optional interface of a storage's appender. With it, the
// labels of a known series are neither parsed nor checked again.
type KeyAppender interface {
	// RefByKey returns the series whose labels are exactly key, in the wire form
	// of remote write 1.0, or 0. The appender must then accept the reference with
	// empty labels. key may be any bytes, and must not be kept.
	RefByKey(key []byte) storage.SeriesRef
}

// MetadataAppender is an optional interface of a storage's appender. It takes
// the metadata of remote write 1.0, which comes without a series.
type MetadataAppender interface {
	AppendMetadata(family string, m metadata.Metadata)
}
