// Package pin holds one state of a store still, and reads it as the files of a
// data directory that needs no bucket. It only keeps files open and changes
// none, so a crash leaves nothing of it behind.
package pin

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// PieceBytes is the most that one Read takes. It is a whole number of a block's pages.
const PieceBytes = 4 << 20

// ErrNoSuchPiece reports a Read of something that the state does not have.
var ErrNoSuchPiece = errors.New("the state has no such file, or no such piece of it")

// Pin is safe for concurrent use.
type Pin struct {
	catalog   *catalog.Catalog
	checksums *Checksums
	state     *catalog.State
	// small has the files that are held in memory, and blocks the places of the others in the state.
	small    map[string][]byte
	blocks   map[string]int
	released sync.Once
}

// New pins the current blocks, beside some files that have been read.
func New(c *catalog.Catalog, checksums *Checksums, files map[string][]byte) (*Pin, error) {
	st, err := c.Acquire()
	if err != nil {
		return nil, err
	}
	// Without the heads, whose memory would outlive their flush.
	state := &catalog.State{Manifest: st.Manifest, Handles: st.Handles}
	p := &Pin{catalog: c, checksums: checksums, state: state, blocks: map[string]int{}}
	p.small = map[string][]byte{manifest.FileName: allOnDisk(st.Manifest).Encode()}
	maps.Copy(p.small, files)
	for i, h := range st.Handles {
		p.blocks[h.Name] = i
	}
	return p, nil
}

// allOnDisk keeps what m knows of its bucket, by which a copy tells whether that has moved on.
func allOnDisk(m *manifest.Manifest) *manifest.Manifest {
	m = m.Clone()
	m.Obsolete = nil
	for i := range m.Blocks {
		m.Blocks[i].Evicted = false
	}
	return m
}

// Files returns the size of each file, by its name.
func (p *Pin) Files() map[string]int64 {
	sizes := map[string]int64{}
	for name, contents := range p.small {
		sizes[name] = int64(len(contents))
	}
	for name, i := range p.blocks {
		sizes[name] = p.state.Manifest.Blocks[i].Size
	}
	return sizes
}

func (p *Pin) size(name string) (_ int64, found bool) {
	if i, isBlock := p.blocks[name]; isBlock {
		return p.state.Manifest.Blocks[i].Size, true
	}
	contents, found := p.small[name]
	return int64(len(contents)), found
}

// Read returns the piece of a file that starts at a multiple of PieceBytes. It hands out no damaged page.
func (p *Pin) Read(ctx context.Context, name string, offset int64) ([]byte, error) {
	size, _ := p.size(name)
	if offset < 0 || offset >= size || offset%PieceBytes != 0 {
		return nil, ErrNoSuchPiece
	}
	length := min(PieceBytes, size-offset)
	i, isBlock := p.blocks[name]
	if !isBlock {
		return p.small[name][offset : offset+length], nil
	}
	piece := make([]byte, length)
	if err := p.readBlock(ctx, i, piece, offset); err != nil {
		return nil, err
	}
	return piece, nil
}

func (p *Pin) readBlock(ctx context.Context, i int, piece []byte, offset int64) error {
	h, b := p.state.Handles[i], &p.state.Manifest.Blocks[i]
	var err error
	switch {
	case errors.Is(h.Err, os.ErrNotExist):
		err = &wire.DamageError{File: p.catalog.Dir.Path(h.Name), Reason: "it is missing"}
	case h.Err != nil:
		return h.Err
	case h.File != nil:
		err = p.readFile(h, piece, offset)
	default:
		err = p.readObject(ctx, b, piece, offset)
	}
	damage, isDamaged := errors.AsType[*wire.DamageError](err)
	if !isDamaged {
		return err
	}
	p.catalog.Damage.BlockDamaged(h, damage)
	hasCopy := b.Uploaded && !b.Evicted && p.catalog.Bucket != nil
	if hasCopy && p.readObject(ctx, b, piece, offset) == nil {
		return nil
	}
	return err
}

func (p *Pin) readFile(h *catalog.Handle, piece []byte, offset int64) error {
	path := p.catalog.Dir.Path(h.Name)
	n, err := h.File.ReadAt(piece, offset)
	if n < len(piece) && errors.Is(err, io.EOF) {
		return &wire.DamageError{File: path, Reason: "it is shorter than it was written"}
	} else if n < len(piece) {
		return err
	}
	return checkPages(path, piece, offset)
}

func (p *Pin) readObject(ctx context.Context, b *manifest.Block, piece []byte, offset int64) error {
	if err := p.catalog.Bucket.Object(b.Name(), b.Size).ReadUncached(ctx, piece, offset); err != nil {
		return err
	}
	return checkPages("bucket object "+b.Name(), piece, offset)
}

func checkPages(shown string, piece []byte, offset int64) error {
	if !block.ArePages(piece, offset) {
		return &wire.DamageError{File: shown, Reason: fmt.Sprintf("checksum mismatch in a page from byte %d on", offset)}
	}
	return nil
}

// Checksum returns the SHA-256 of a file, in hexadecimal. That of a block is worked out only once.
func (p *Pin) Checksum(ctx context.Context, name string) (string, error) {
	size, found := p.size(name)
	if !found {
		return "", ErrNoSuchPiece
	}
	if sum := p.checksums.of(name); sum != "" {
		return sum, nil
	}
	hash := sha256.New()
	for offset := int64(0); offset < size; offset += PieceBytes {
		if err := ctx.Err(); err != nil {
			return "", err
		}
		piece, err := p.Read(ctx, name, offset)
		if err != nil {
			return "", err
		}
		hash.Write(piece)
	}
	sum := hex.EncodeToString(hash.Sum(nil))
	if _, isBlock := p.blocks[name]; isBlock {
		p.checksums.add(name, sum)
	}
	return sum, nil
}

// Release lets go of the blocks. It may be called again.
func (p *Pin) Release() {
	p.released.Do(func() {
		p.state.Release()
		st := p.catalog.Current()
		if st == nil {
			return
		}
		if err := p.checksums.save(manifest.Names(st.Manifest.Blocks)); err != nil {
			p.catalog.Dir.Warn("After a restart, a backup will read the blocks again for their checksums", err)
		}
	})
}
