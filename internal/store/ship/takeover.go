package ship

import (
	"context"

	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/legacy"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

var errOtherStore = refuse("it holds another store than --storage.path does. Check bucket.config and bucket.prefix")

// Findings is what a prefix has for making a manifest anew.
type Findings struct {
	// Manifest is the bucket's. It is nil if that is missing or damaged.
	Manifest *manifest.Manifest
	// Blocks and Annexes lack the objects that Manifest says are superseded, which may hold deleted series.
	Blocks, Annexes []bucket.Entry
}

// Survey writes nothing. It refuses a prefix that holds a copy of a data
// directory, or another store than the one in dir.
func Survey(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir) (Findings, error) {
	p, err := inspect(ctx, b)
	if err != nil {
		return Findings{}, err
	}
	if p.manifest != nil && len(p.manifest.Blocks) > 0 && holdsOtherStore(dir, p.manifest) {
		return Findings{}, errOtherStore
	}
	entries, err := b.List(ctx)
	if err != nil {
		return Findings{}, err
	}
	superseded := Superseded(p.manifest)
	found := Findings{Manifest: p.manifest}
	for _, entry := range entries {
		f, isFile := manifest.ParseName(entry.Name)
		switch {
		case !isFile || f.Temporary || superseded[entry.Name]:
		case f.Kind == manifest.KindBlock:
			found.Blocks = append(found.Blocks, entry)
		case f.Kind == manifest.KindAnnex:
			found.Annexes = append(found.Annexes, entry)
		}
	}
	return found, nil
}

// holdsOtherStore reports whether dir has data, and nothing ties it to the published manifest.
func holdsOtherStore(dir *catalog.Dir, published *manifest.Manifest) bool {
	// What cannot be read here proves nothing, and the rebuild reports it.
	contents, _ := dir.ReadFile(manifest.FileName)
	local, _ := manifest.Decode(manifest.FileName, contents)
	if local != nil {
		return len(local.Blocks) > 0 && legacy.IsOtherStore(local, published)
	}
	names, _ := dir.FS.List(dir.Root)
	named, hasOther := namedBy(published), false
	for _, name := range names {
		id := storeOf(dir, name)
		if named[name] || id != 0 && id == published.StoreID {
			return false
		}
		hasOther = hasOther || id != 0
	}
	return hasOther
}

// storeOf returns the ID of the store that wrote a block, or zero if the file does not say.
func storeOf(dir *catalog.Dir, name string) uint64 {
	parsed, _ := manifest.ParseName(name)
	if parsed.Kind != manifest.KindBlock {
		return 0
	}
	f, err := dir.Open(name)
	if err != nil {
		return 0
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return 0
	}
	r, err := block.New(name, size, block.NewCache(1<<20), nil).Reader(f)
	if err != nil {
		return 0
	}
	defer r.Close()
	note, err := manifest.DecodeNote(r.Note())
	if err != nil {
		return 0
	}
	return note.StoreID
}

// Superseded returns the objects that wait for deletion, as far as m knows. m may be nil.
func Superseded(m *manifest.Manifest) map[string]bool {
	names := set{}
	if m == nil {
		return names
	}
	for name, since := range ledgerOf(m).objects {
		if since != pending {
			names[name] = true
		}
	}
	return names
}

// TakeOver entitles a rebuilt manifest to replace the bucket's, whatever state
// that is in, unless it is another store's. It changes m, for the caller to write.
//
// Of the objects that m does not name, only those that were known to be
// superseded are deleted in time, and those that the caller has proved to be.
func TakeOver(ctx context.Context, b *bucket.Bucket, dir *catalog.Dir, m *manifest.Manifest, superseded ...string) error {
	if _, err := manifestToReplace(ctx, b, m); err != nil {
		return err
	}
	// The lease shows that no running node would be locked out.
	if err := b.Hold(ctx); err != nil {
		return err
	}
	defer release(b, dir)
	published, err := manifestToReplace(ctx, b, m)
	if err != nil {
		return err
	}
	l := &ledger{rebuilt: true, disk: newMark(), objects: map[string]int64{}}
	// Their delay starts again, in case the rebuild was a mistake.
	for name := range Superseded(m) {
		l.own(name)
	}
	for name := range Superseded(published) {
		l.own(name)
	}
	for _, name := range superseded {
		l.own(name)
	}
	// A merge or a delete may replace these before m is published. Unclaimed, they
	// would stay for ever, and the next rebuild would bring their samples back.
	for _, b := range m.Blocks {
		l.own(b.Name())
	}
	m.Published, m.Publishing = 0, 0
	if published != nil {
		m.Published = published.Published
		m.NextFile = max(m.NextFile, published.NextFile)
		if m.Annex != (manifest.FileID{}) && published.Annex != (manifest.FileID{}) {
			l.own(published.Annex.Name(manifest.KindAnnex))
		}
	}
	m.Shipping = l.encode()
	return fetchAnnex(ctx, b, dir, m)
}

func manifestToReplace(ctx context.Context, b *bucket.Bucket, m *manifest.Manifest) (*manifest.Manifest, error) {
	p, err := inspect(ctx, b)
	if err != nil {
		return nil, err
	}
	if p.manifest != nil && len(p.manifest.Blocks) > 0 && !legacy.IsSameStore(m, p.manifest) {
		return nil, errOtherStore
	}
	return p.manifest, nil
}
