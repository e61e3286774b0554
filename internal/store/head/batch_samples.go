package head

// EachSample calls visit with the series and timestamp of each sample of a resolved batch.
func (b *Batch) EachSample(visit func(series uint32, t int64)) {
	for i := range b.samples {
		visit(b.samples[i].series, b.samples[i].time)
	}
}

// SampleAt returns the series and timestamp of one sample of a resolved batch.
func (b *Batch) SampleAt(i int) (series uint32, t int64) {
	return b.samples[i].series, b.samples[i].time
}
