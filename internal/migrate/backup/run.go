package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Options configures a backup.
type Options struct {
	// RecheckAfter is how long a copy that was read and found good is checked by its size alone.
	RecheckAfter time.Duration
	// Keep is applied once the backup is whole.
	Keep Keep
	// Now replaces the system clock.
	Now func() time.Time
}

// Result is what a backup did.
type Result struct {
	Backup *Backup
	// Copied is the bytes that the place did not have yet.
	Copied int64
	Pruned Pruned
}

// pinTries bounds the restarts of the node that a backup sits out.
const pinTries = 3

// BackUp adds a backup of a node. If only the prune after it fails, the Result has the Backup.
func (p *Place) BackUp(ctx context.Context, node Node, options Options) (result Result, _ error) {
	if options.Now == nil {
		options.Now = time.Now
	}
	if err := p.mark(ctx); err != nil {
		return result, err
	}
	err := p.whileHolding(ctx, func(ctx context.Context) (err error) {
		r := &run{Place: p, Options: options}
		result.Backup, err = r.backUp(ctx, node)
		for try := 1; try < pinTries && errors.Is(err, errPinLost); try++ {
			p.warnf("%v; going on with its present state", errPinLost)
			result.Backup, err = r.backUp(ctx, node)
		}
		result.Copied = r.copied.Load()
		if err != nil || options.Keep.keepsAll() {
			return err
		}
		result.Pruned, err = p.prune(ctx, PruneOptions{Keep: options.Keep, Now: options.Now(), verified: result.Backup.Number})
		if err != nil {
			return fmt.Errorf("the backup is whole, but older ones could not be pruned: %w", err)
		}
		return nil
	})
	return result, err
}

// run is one backup.
type run struct {
	*Place
	Options
	copied atomic.Int64

	state State
	found *inventory
	// checked has the time at which each object was last found good.
	checked map[string]time.Time
}

func (r *run) backUp(ctx context.Context, node Node) (_ *Backup, err error) {
	r.found, err = r.takeInventory(ctx, recentBackups)
	if err != nil {
		return nil, err
	}
	b := &Backup{Number: 1, Time: r.Now().UTC().Truncate(time.Millisecond)}
	r.checked = map[string]time.Time{}
	for _, earlier := range r.found.backups {
		b.Number = earlier.Number + 1
		for _, f := range earlier.Files {
			r.checked[f.object()] = f.Checked
		}
	}
	r.state, err = node(ctx)
	if err != nil {
		return nil, err
	}
	defer r.state.Release()
	if err := r.describe(ctx, b); err != nil {
		return nil, err
	}
	if err := r.checkSameStore(b); err != nil {
		return nil, err
	}
	if err := r.eachFile(ctx, b.Files, r.provide); err != nil {
		return nil, err
	}
	if err := r.commit(ctx, b); err != nil {
		return nil, err
	}
	return b, nil
}

// describe lists the state's files, and takes the figures of its manifest.
func (r *run) describe(ctx context.Context, b *Backup) error {
	sizes := r.state.Files()
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		b.Files = append(b.Files, File{Name: name, Size: sizes[name]})
	}
	f := File{Name: manifest.FileName, Size: sizes[manifest.FileName]}
	var err error
	f.SHA256, err = r.state.Checksum(ctx, f.Name)
	if err != nil {
		return err
	}
	stream := &nodeStream{ctx: ctx, from: r.state, file: f, sum: sha256.New(), progress: noProgress}
	contents, err := io.ReadAll(stream)
	if err != nil {
		return *stream.failure.Load()
	}
	m, err := manifest.Decode("the adapter's manifest", contents)
	if err != nil {
		return err
	}
	b.describe(m)
	return b.checkHasFilesOf(m)
}

func (b *Backup) checkHasFilesOf(m *manifest.Manifest) error {
	has := map[string]bool{}
	for _, f := range b.Files {
		has[f.Name] = true
	}
	for _, name := range m.Files(func(*manifest.Block) bool { return true }) {
		if !has[name] {
			return fmt.Errorf("%s lacks %s, which its manifest names", b, name)
		}
	}
	return nil
}

// checkSameStore keeps a second node, or one that has lost its disk, from becoming the latest backup.
func (r *run) checkSameStore(b *Backup) error {
	for _, other := range slices.Backward(r.found.backups) {
		if other.Samples > 0 && other.Store != b.Store {
			return fmt.Errorf("%s holds another store than this adapter's, last in %s, and is left as it is. If this node has lost its data, restore that. "+
				"If it is another node, or has begun anew on purpose, give it a folder or prefix of its own", r.Name, other)
		}
	}
	return nil
}

// provide sees to it that the place has a good copy of a file.
func (r *run) provide(ctx context.Context, f *File, progress fileProgress) (err error) {
	f.SHA256, err = r.state.Checksum(ctx, f.Name)
	if err != nil {
		return err
	}
	if !f.isValid() {
		return fmt.Errorf("the adapter lists a file that no backup may have: %.100q", f.object())
	}
	f.Checked = r.Now().UTC().Truncate(time.Second)
	if r.found.objects[f.object()] {
		err := r.recheck(ctx, f, progress)
		if !isMissingOrDamaged(err) {
			return err
		}
		r.warnf("%v. It is copied again, which also mends the earlier backups that have it", err)
	}
	if err := r.upload(ctx, r.state, f, progress); err != nil {
		return err
	}
	r.copied.Add(f.Size)
	return nil
}

func (r *run) recheck(ctx context.Context, f *File, progress fileProgress) error {
	last := r.checked[f.object()]
	if age := f.Checked.Sub(last); age >= 0 && age < r.RecheckAfter {
		f.Checked = last
		return r.checkSize(ctx, f)
	}
	return r.readChecked(ctx, f, io.Discard, progress)
}

// commit writes the index, which makes the backup count.
func (r *run) commit(ctx context.Context, b *Backup) error {
	contents, err := b.encode()
	if err != nil {
		return err
	}
	return r.try(ctx, func() error {
		// With the lease unbroken, no prune has taken the files for leftovers.
		if err := r.answer(ctx); err != nil {
			return err
		}
		return r.objects.Upload(ctx, indexPath(b.Number), bytes.NewReader(contents), int64(len(contents)))
	})
}
