package otlp

// groupBytes is the size at which a group of points ends.
const groupBytes = 16 << 10

// addMetric translates points that make one sample each in groups, which is
// several times faster. A group with any problem is done again point by point.
func (t *translator) addMetric(r *resource, m *rawMetric) error {
	if m.kind == histogramData || m.kind == summaryData || r.refusal != nil {
		return m.eachPoint(func(message []byte) error { return t.addPoint(r, m, message) })
	}
	size := 0
	err := m.eachPoint(func(message []byte) error {
		const framing = 2
		t.group = append(t.group, message)
		size += framing + len(message)
		if size < groupBytes {
			return nil
		}
		full := size
		size = 0
		return t.addGroup(r, m, full)
	})
	if err != nil {
		return err
	}
	return t.addGroup(r, m, size)
}

// addGroup stores the points in t.group, which have so many bytes, and empties it.
func (t *translator) addGroup(r *resource, m *rawMetric, size int) error {
	group := t.group
	t.group = t.group[:0]
	translated := false
	size += len(r.labelling) + len(m.header) + len(m.dataHeader)
	if len(group) > 1 && size <= maxPointBytes {
		if err := t.admit(size); err != nil {
			return err
		}
		translated = t.translateGroup(r, m, group)
	}
	if !translated {
		for _, message := range group {
			if err := t.addPoint(r, m, message); err != nil {
				return err
			}
		}
		return nil
	}
	for i := range t.samples {
		t.writer.points++
		if err := t.write(r, t.samples[i:i+1]); err != nil {
			return err
		}
	}
	return t.checkWork()
}

// translateGroup reports whether t.samples has one for each point. It counts no refusal.
func (t *translator) translateGroup(r *resource, m *rawMetric, group [][]byte) bool {
	request, err := t.assembler.points(r.labelling, m, group...)
	if err != nil {
		return false
	}
	var p point
	for i := range group {
		p = pointAt(request, i)
		if millisecondsOf(p.Timestamp()) > t.latest || p.check() != nil {
			return false
		}
		if removed := p.removeBadExemplars(t.latest); removed > 0 {
			return false
		}
	}
	areDeltas := p.takeAsCumulative()
	if t.convert(&p, t.settings) != nil || len(t.samples) != len(group) {
		return false
	}
	for i := 0; areDeltas && i < len(group); i++ {
		p = pointAt(request, i)
		if t.markDeltas(r, m, &p, t.samples[i:i+1]) != nil {
			return false
		}
	}
	return true
}
