package chunk

// Source yields a series in strictly rising time order, a batch at a time.
type Source interface {
	// Next returns one or more samples, or nil at the end. They are valid
	// until the next call. The source may use buf's memory for them, so a
	// caller passes the same buf each time and does not touch it otherwise.
	Next(buf *Samples) (*Samples, error)
}

// List returns a Source of the given batches.
func List(batches ...Samples) Source { return &listSource{batches} }

type listSource struct{ batches []Samples }

func (l *listSource) Next(*Samples) (*Samples, error) {
	for len(l.batches) > 0 {
		batch := &l.batches[0]
		l.batches = l.batches[1:]
		if batch.Len() > 0 {
			return batch, nil
		}
	}
	return nil, nil
}

// Span is a Source and bounds on its timestamps.
type Span struct {
	Source           Source
	MinTime, MaxTime int64
}

// Merge joins sources that are given oldest write first. Where several have a
// timestamp, the last one's sample is kept.
func Merge(spans ...Span) Source {
	if len(spans) == 1 {
		return spans[0].Source
	}
	for i := 1; i < len(spans); i++ {
		if spans[i].MinTime <= spans[i-1].MaxTime {
			return newMerger(spans)
		}
	}
	return &chain{spans}
}

// chain joins sources that do not overlap.
type chain struct{ spans []Span }

func (c *chain) Next(buf *Samples) (*Samples, error) {
	for ; len(c.spans) > 0; c.spans = c.spans[1:] {
		batch, err := c.spans[0].Source.Next(buf)
		if batch != nil || err != nil {
			return batch, err
		}
	}
	return nil, nil
}
