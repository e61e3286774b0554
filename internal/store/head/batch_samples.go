package head

// EachSample calls visit with the series and timestamp of each sample of a resolved batch.
func (b *Batch) EachSample(visit func(series uint32, t int64)) {
	for i := range b.samples {
		visit(b.samples[i].series, b.samples[i].time)
	}
}
