// Package readcount counts what one query reads. The count travels in the query's
// context, so the store need not know who asks.
package readcount

import (
	"context"
	"sync/atomic"
)

// Counter may be added to from any goroutine. A nil Counter counts nothing.
type Counter struct {
	series, decoded, summarised, bucketRequests, bucketBytes atomic.Int64
}

// Counts is what a Counter has counted.
type Counts struct {
	Series int64 `json:"series"`
	// ChunkSamples were decoded, and SummarySamples are those that summaries stood for.
	ChunkSamples   int64 `json:"chunkSamples"`
	SummarySamples int64 `json:"summarySamples"`
	BucketRequests int64 `json:"bucketRequests"`
	BucketBytes    int64 `json:"bucketBytes"`
}

type key struct{}

// With returns a context whose reads are counted in t.
func With(ctx context.Context, t *Counter) context.Context { return context.WithValue(ctx, key{}, t) }

// Of returns the Counter of a context, or nil.
func Of(ctx context.Context) *Counter {
	t, _ := ctx.Value(key{}).(*Counter)
	return t
}

// AddSeries counts a series that was selected.
func (t *Counter) AddSeries() {
	if t != nil {
		t.series.Add(1)
	}
}

// AddDecoded counts samples that came from chunks.
func (t *Counter) AddDecoded(samples int64) {
	if t != nil {
		t.decoded.Add(samples)
	}
}

// AddSummarised counts samples that summaries stood for.
func (t *Counter) AddSummarised(samples int64) {
	if t != nil {
		t.summarised.Add(samples)
	}
}

// AddBucketRequest counts a request for so many bytes.
func (t *Counter) AddBucketRequest(bytes int) {
	if t != nil {
		t.bucketRequests.Add(1)
		t.bucketBytes.Add(int64(bytes))
	}
}

// Counts returns the counts so far.
func (t *Counter) Counts() Counts {
	return Counts{t.series.Load(), t.decoded.Load(), t.summarised.Load(), t.bucketRequests.Load(), t.bucketBytes.Load()}
}

// Add adds other counts to c.
func (c *Counts) Add(other Counts) {
	c.Series += other.Series
	c.ChunkSamples += other.ChunkSamples
	c.SummarySamples += other.SummarySamples
	c.BucketRequests += other.BucketRequests
	c.BucketBytes += other.BucketBytes
}
