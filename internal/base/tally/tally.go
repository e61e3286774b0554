// Package tally counts what one query reads. The count travels in the query's
// context, so the store need not know who asks.
package tally

import (
	"context"
	"sync/atomic"
)

// Tally may be added to from any goroutine. A nil Tally counts nothing.
type Tally struct {
	series, decoded, summarised, bucketRequests, bucketBytes atomic.Int64
}

// Counts is what a Tally has counted.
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
func With(ctx context.Context, t *Tally) context.Context { return context.WithValue(ctx, key{}, t) }

// Of returns the Tally of a context, or nil.
func Of(ctx context.Context) *Tally {
	t, _ := ctx.Value(key{}).(*Tally)
	return t
}

// AddSeries counts a series that was selected.
func (t *Tally) AddSeries() {
	if t != nil {
		t.series.Add(1)
	}
}

// AddDecoded counts samples that came from chunks.
func (t *Tally) AddDecoded(samples int64) {
	if t != nil {
		t.decoded.Add(samples)
	}
}

// AddSummarised counts samples that summaries stood for.
func (t *Tally) AddSummarised(samples int64) {
	if t != nil {
		t.summarised.Add(samples)
	}
}

// AddBucketRequest counts a request for so many bytes.
func (t *Tally) AddBucketRequest(bytes int) {
	if t != nil {
		t.bucketRequests.Add(1)
		t.bucketBytes.Add(int64(bytes))
	}
}

// Counts returns the counts so far.
func (t *Tally) Counts() Counts {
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
