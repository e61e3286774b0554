// Package catalog knows what a store consists of: its manifest, its open blocks
// and its heads. All changes go through one Catalog, which makes them durable,
// and removes the files that they leave behind.
//
// The State is an immutable value that is replaced whole, so a query sees one
// consistent set of heads and blocks.
package catalog

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/index"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
)

var (
	// ErrClosed is returned after Close.
	ErrClosed = errors.New("the store is closed")
	// ErrReadOnly is returned for a change to a store that is open for reading.
	ErrReadOnly = errors.New("the store is open for reading only")
)

// Options is what a Catalog works with.
type Options struct {
	Dir    *Dir
	Damage *DamageLog
	Cache  *block.Cache
	// Bucket is nil for a store that is all on disk.
	Bucket *bucket.Bucket
	// Now is the system clock.
	Now func() time.Time
	// BeforeCommit may add to each manifest before it is written, and AfterCommit
	// is told once it is. Both may be nil.
	BeforeCommit func(*manifest.Manifest)
	AfterCommit  func(*manifest.Manifest)
}

// Catalog is safe for concurrent use. edits.mu is taken before current.mu.
type Catalog struct {
	Options
	// These two are set while opening. unmoved are the files that would have been set aside.
	isNewID bool
	unmoved []string

	edits struct {
		mu     sync.Mutex // guards the manifest's file, and these
		opener opener
		// sequence is at or above every number that a change has had.
		sequence uint64
		// doubtful lists files that a manifest on disk may or may not name. They go
		// once another has been written.
		doubtful []string
		// obsolete lists superseded files that could not be removed for good yet.
		obsolete []string
	}
	current struct {
		mu    sync.Mutex // guards state
		state *State     // nil once closed
	}
}

// New opens the blocks of m, beside an empty head. It writes nothing.
func New(options Options, m *manifest.Manifest) *Catalog {
	c := &Catalog{Options: options}
	c.edits.opener = opener{dir: c.Dir, damage: c.Damage, cache: c.Cache, bucket: c.Bucket}
	c.Dir.SkipTo(m.NextFile)
	if m.StoreID == 0 {
		m.StoreID, c.isNewID = rand.Uint64()|1, true
	}
	c.edits.sequence = order.Start(c.Now(), m.LastNumber())
	handles := c.edits.opener.handlesFor(m, &State{}, nil)
	c.replace(func(*State) *State { return &State{m, handles, []*head.Head{head.New(index.NewMemory())}} })
	return c
}

// Close lets go of the blocks. States that are acquired stay usable.
func (c *Catalog) Close() {
	c.edits.mu.Lock()
	defer c.edits.mu.Unlock()
	c.replace(func(*State) *State { return nil })
}

// Current returns the state, for a caller that reads no block. It is nil once closed.
func (c *Catalog) Current() *State {
	c.current.mu.Lock()
	defer c.current.mu.Unlock()
	return c.current.state
}

// Acquire returns the state with its blocks held open until it is released.
func (c *Catalog) Acquire() (*State, error) {
	c.current.mu.Lock()
	defer c.current.mu.Unlock()
	if c.current.state == nil {
		return nil, ErrClosed
	}
	c.current.state.hold()
	return c.current.state, nil
}

func (c *Catalog) replace(next func(old *State) *State) {
	c.current.mu.Lock()
	defer c.current.mu.Unlock()
	old := c.current.state
	c.current.state = next(old)
	if c.current.state != nil {
		c.current.state.hold()
	}
	if old != nil {
		old.Release()
	}
}

// AddHead makes h the head that takes writes.
func (c *Catalog) AddHead(h *head.Head) {
	c.replace(func(st *State) *State { return &State{st.Manifest, st.Handles, append(slices.Clone(st.Heads), h)} })
}

// Still calls look while nothing is committed, so that the state's files stay.
// objectsInUse are the objects in the bucket that a state or a query still reads.
func (c *Catalog) Still(look func(st *State, objectsInUse []string) error) error {
	c.edits.mu.Lock()
	defer c.edits.mu.Unlock()
	st := c.Current()
	if st == nil {
		return ErrClosed
	}
	return look(st, c.edits.opener.objectsInUse())
}

// Snapshot makes dir, which must exist, a store of its own with the blocks on disk.
func (c *Catalog) Snapshot(dir string) error {
	return c.Still(func(st *State, _ []string) error {
		for _, name := range st.Manifest.Files(manifest.IsOnDisk) {
			if err := c.Dir.LinkOrCopy(name, filepath.Join(dir, name)); err != nil {
				return fmt.Errorf("snapshot: %w", err)
			}
		}
		if err := c.Dir.FS.SyncDir(dir); err != nil {
			return err
		}
		return writeManifest(c.Dir.FS, dir, st.Manifest)
	})
}
