package ship

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// ErrRefused reports a prefix that this store must not write to.
var ErrRefused = errors.New("bucket.prefix is refused, and left as it is")

func refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRefused, fmt.Sprintf(format, args...))
}

const rebuildCommand = `"dexor-adapter verify --rebuild" with this --config.file and --storage.path`

// prefix is what a look at the bucket has found.
type prefix struct {
	// stored is the object "manifest", or nil. manifest is nil also if that is damaged.
	stored   []byte
	manifest *manifest.Manifest
	// halfDamaged says that only one of its two copies could be read.
	halfDamaged bool
	// essence is that of manifest.
	essence []byte
	// names is the objects and folders directly under the prefix, in order.
	names  []string
	listed set
}

// readManifest returns a prefix that has not been listed.
func readManifest(ctx context.Context, b *bucket.Bucket) (*prefix, error) {
	stored, err := b.Get(ctx, manifest.FileName)
	if errors.Is(err, bucket.ErrNotFound) {
		return &prefix{}, nil
	} else if err != nil {
		return nil, err
	}
	m, err := manifest.Decode("the bucket's manifest", stored)
	if err != nil && !catalog.IsDamage(err) {
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	p := &prefix{stored: stored, manifest: m, halfDamaged: m != nil && err != nil}
	if m != nil {
		p.essence = essence(m)
	}
	return p, nil
}

// inspect looks at the prefix, writes nothing, and refuses a copy of a data directory.
func inspect(ctx context.Context, b *bucket.Bucket) (*prefix, error) {
	p, err := readManifest(ctx, b)
	if err != nil {
		return nil, err
	}
	if p.manifest != nil && !wasPublished(p.manifest) {
		return nil, refuse("it holds a snapshot or another copy of a data directory. Give this node a prefix of its own. " +
			"To serve that copy, put its files into --storage.path. If it was copied over this node's prefix by mistake, move its object \"manifest\" away")
	}
	p.names, err = b.Names(ctx)
	if err != nil {
		return nil, err
	}
	p.listed = setOf(p.names)
	if p.listed[catalog.BackupsMark] {
		return nil, refuse("it holds backups. Give this node a prefix of its own. To serve a backup, run \"dexor-adapter restore\"")
	}
	return p, nil
}

// wasPublished tells a manifest that a node has put into a bucket from that of a data directory.
func wasPublished(m *manifest.Manifest) bool { return ledgerOf(m).inBucket || legacy.WasPublished(m) }

// descendsFrom reports whether local has taken in all that a published manifest says.
func descendsFrom(local, published *manifest.Manifest) bool {
	mark := published.Published
	return mark == local.Published || mark == local.Publishing || slices.Contains(ledgerOf(local).marks, mark)
}

// admit returns an error unless a store may publish local to the prefix.
func (p *prefix) admit(ctx context.Context, b *bucket.Bucket, local *manifest.Manifest) error {
	switch {
	case p.manifest == nil:
		return p.admitWithoutManifest(ctx, b, local)
	case descendsFrom(local, p.manifest):
		return nil
	case mayJoin(local, p.manifest):
		return refuse("another node has written to it since this one did. Stop that one and restart this one, which then takes in what the other has written")
	case legacy.IsSameStore(local, p.manifest):
		return refuse("it has moved on from this data directory: another node has written to it, or an older manifest or snapshot was restored here. "+
			"To keep what both have, run %s. To serve only what the bucket has, start with an empty --storage.path", rebuildCommand)
	}
	return refuse("another node has written its store to it. Give this node a prefix of its own, or start it with an empty --storage.path to serve the bucket's data")
}

func (p *prefix) admitWithoutManifest(ctx context.Context, b *bucket.Bucket, local *manifest.Manifest) error {
	l := ledgerOf(local)
	if l.rebuilt {
		return nil
	}
	own, other, later := p.countFiles(local, l)
	state := "no manifest"
	if p.stored != nil {
		state = "a manifest that is damaged in both of its copies"
	}
	switch {
	case own > 0 && later == 0:
		return nil // its manifest has not been written yet, or was lost
	case other > 0 || p.stored != nil:
		return refuse("it has %s, and %d blocks or log files that this data directory does not know. If they are this node's, run %s. "+
			"If not, give this node a prefix of its own", state, other, rebuildCommand)
	case slices.ContainsFunc(local.Blocks, func(b manifest.Block) bool { return b.Evicted }):
		return refuse("blocks were moved to a bucket, but this one has no manifest and none of them. Check bucket.config and bucket.prefix. "+
			"If they are lost for good, run %s to go on with what is on disk", rebuildCommand)
	}
	return p.refuseStoreInFolder(ctx, b)
}

// countFiles counts the store's own objects, the blocks and log files that it
// does not know, and those of them that it may have written after local.
func (p *prefix) countFiles(local *manifest.Manifest, l *ledger) (own, other, later int) {
	named := namedBy(local)
	for _, name := range p.names {
		f, isFile := manifest.ParseName(name)
		_, inLedger := l.objects[name]
		switch {
		case named[name] || inLedger:
			own++
		case isFile && f.Kind != manifest.KindAnnex:
			other++
			if f.ID.Number >= local.NextFile {
				later++
			}
		}
	}
	return own, other, later
}

// refuseStoreInFolder keeps a new store from settling above a snapshot or another node's prefix.
func (p *prefix) refuseStoreInFolder(ctx context.Context, b *bucket.Bucket) error {
	if !slices.ContainsFunc(p.names, func(name string) bool { return strings.HasSuffix(name, "/") }) {
		return nil
	}
	found, err := b.Find(ctx, manifest.FileName)
	if err != nil || found == "" {
		return err
	}
	return refuse("it holds a snapshot or another store in a folder (%s). Give this node a prefix of its own", found)
}

// claim takes the lease of a prefix that this store may write to.
func (s *Shipper) claim(ctx context.Context) (*prefix, error) {
	if !s.bucket.Holding() {
		// Taking the lease is a write, so a prefix must pass before that too.
		if _, err := s.admitted(ctx); err != nil {
			return nil, err
		}
	}
	if err := s.bucket.Hold(ctx); err != nil {
		return nil, err
	}
	return s.admitted(ctx)
}

func (s *Shipper) admitted(ctx context.Context) (*prefix, error) {
	local, err := s.manifest()
	if err != nil {
		return nil, err
	}
	p, err := inspect(ctx, s.bucket)
	if err != nil {
		return nil, err
	}
	return p, p.admit(ctx, s.bucket, local)
}

// confirm checks that the lease and the manifest are still as claim found them. Transfers can take hours.
func (s *Shipper) confirm(ctx context.Context, p *prefix) error {
	if err := s.bucket.Hold(ctx); err != nil {
		return err
	}
	now, err := readManifest(ctx, s.bucket)
	if err != nil {
		return err
	}
	if !slices.Equal(now.stored, p.stored) {
		return errors.New("the bucket's manifest changed during an upload")
	}
	return nil
}
