package head

const (
	cellBytes    = 28
	cellsPerSlab = 32
	cellSize     = cellBytes + 4
)

// cells holds the bytes of a page's series, each as a ring of small cells.
// A series grows without being moved, so it leaves no garbage and has little
// room to spare, and the collector has no pointer to follow for it.
type cells struct {
	slabs []*[cellsPerSlab]cell
	count uint32
}

type cell struct {
	bytes [cellBytes]byte
	// next follows this cell. The last cell's is the first.
	next uint32
}

// ring is a byte string in cells. The zero value has no cell yet.
type ring struct {
	last uint32 // cells are numbered from 1
	used uint8  // bytes of the last cell
}

func (c *cells) at(number uint32) *cell {
	return &c.slabs[(number-1)/cellsPerSlab][(number-1)%cellsPerSlab]
}

// grow adds an empty cell to r.
func (c *cells) grow(r *ring) {
	if c.count%cellsPerSlab == 0 {
		c.slabs = append(c.slabs, new([cellsPerSlab]cell))
	}
	c.count++
	added := c.at(c.count)
	added.next = c.count
	if r.last != 0 {
		last := c.at(r.last)
		added.next, last.next = last.next, c.count
	}
	*r = ring{last: c.count}
}

// write returns r with b appended.
func (c *cells) write(r ring, b []byte) ring {
	for len(b) > 0 {
		if r.last == 0 || r.used == cellBytes {
			c.grow(&r)
		}
		n := copy(c.at(r.last).bytes[r.used:], b)
		r.used += uint8(n)
		b = b[n:]
	}
	return r
}

// appendTo appends the bytes of r to dst.
func (c *cells) appendTo(dst []byte, r ring) []byte {
	if r.last == 0 {
		return dst
	}
	last := c.at(r.last)
	for at := c.at(last.next); at != last; at = c.at(at.next) {
		dst = append(dst, at.bytes[:]...)
	}
	return append(dst, last.bytes[:r.used]...)
}
