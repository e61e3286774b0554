package source

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"golang.org/x/sync/errgroup"
)

const (
	// searchDepth only ends a search that would not end by itself.
	searchDepth    = 12
	metaReaders    = 16
	deletionMarker = "deletion-mark.json"
)

// blockMeta is meta.json. Mimir keeps the section that Thanos added.
type blockMeta struct {
	tsdb.BlockMeta
	Thanos *struct {
		Labels     map[string]string `json:"labels"`
		Downsample struct {
			Resolution int64 `json:"resolution"`
		} `json:"downsample"`
	} `json:"thanos"`
}

// externalLabels leaves out those like __org_id__, which are Mimir's own business.
func (m *blockMeta) externalLabels() labels.Labels {
	builder := labels.NewBuilder(labels.EmptyLabels())
	if m.Thanos != nil {
		for name, value := range m.Thanos.Labels {
			if !strings.HasPrefix(name, "__") {
				builder.Set(name, value)
			}
		}
	}
	return builder.Labels()
}

type blockEntry struct {
	dir     string
	meta    blockMeta
	hasMeta bool
	// unfit is nil unless it is skipped.
	unfit *unfitness
}

// group is a directory with blocks, a write-ahead log, or both.
type group struct {
	dir    string
	blocks []*blockEntry
	hasLog bool
	// names is its listing.
	names []string
}

// survey finds the blocks on a shelf.
type survey struct {
	shelf   shelf
	options *Options
	// omissions are those of the Source.
	omissions []string
	// seen has the real paths of local directories, as links may lead to one twice.
	seen map[string]bool
}

func (s *survey) omitf(format string, args ...any) {
	s.omissions = append(s.omissions, fmt.Sprintf(format, args...))
}

func isBlockName(name string) bool {
	_, err := ulid.ParseStrict(name[:min(len(name), ulid.EncodedSize)])
	return err == nil && (len(name) == ulid.EncodedSize || strings.HasSuffix(name, "/"))
}

// ownFolders are those of Prometheus, Thanos, Mimir and the file system, which hold no block.
var ownFolders = []string{"wal/", "wbl/", "chunks_head/", "markers/", "lost+found/"}

// search returns the groups in and below a directory that has the given names, each before those below it.
func (s *survey) search(ctx context.Context, dir string, names []string, depth int) ([]*group, error) {
	_, isLocal := s.shelf.(folder)
	g := &group{dir: dir, names: names, hasLog: isLocal && slices.Contains(names, "wal/")}
	if !isLocal && slices.Contains(names, "wal/") {
		s.omitf("the write-ahead log %s is not read from a bucket: download its directory, and import that", path.Join(dir, "wal"))
	}
	if depth == 0 && slices.Contains(names, "meta.json") {
		g.blocks = []*blockEntry{{}}
	}
	var below []*group
	for _, name := range names {
		if isBlockName(name) {
			g.blocks = append(g.blocks, &blockEntry{dir: path.Join(dir, name)})
		} else if strings.HasSuffix(name, "/") && !strings.HasPrefix(name, ".") && !slices.Contains(ownFolders, name) {
			found, err := s.searchFolder(ctx, g, path.Join(dir, name), depth+1)
			if err != nil {
				return nil, err
			}
			below = append(below, found...)
		}
	}
	if !g.hasLog && len(g.blocks) == 0 {
		return below, nil
	}
	if err := s.inspectGroup(ctx, g); err != nil {
		return nil, err
	}
	groups, snapshots := []*group{g}, []*group(nil)
	for _, other := range below {
		if other.liesIn(path.Join(dir, "snapshots")) {
			snapshots = append(snapshots, other)
		} else {
			groups = append(groups, other)
		}
	}
	s.reportSnapshots(g, snapshots)
	return groups, nil
}

func (g *group) liesIn(dir string) bool { return dir == "" || strings.HasPrefix(g.dir, dir+"/") }

// searchFolder returns the groups in a folder, or adds it to its parent if it is a block under another name.
func (s *survey) searchFolder(ctx context.Context, parent *group, dir string, depth int) ([]*group, error) {
	if !s.isNew(dir) {
		return nil, nil
	}
	if depth > searchDepth {
		s.omitf("%s lies too deep to be searched for blocks: give it as a source of its own", dir)
		return nil, nil
	}
	names, err := s.shelf.list(ctx, dir)
	switch {
	case errors.Is(err, os.ErrPermission):
		s.omitf("not searched for blocks: %v", err)
		return nil, nil
	case err != nil:
		return nil, err
	case slices.Contains(names, "meta.json") && slices.Contains(names, "index"):
		parent.blocks = append(parent.blocks, &blockEntry{dir: dir})
		return nil, nil
	}
	return s.search(ctx, dir, names, depth)
}

func (s *survey) isNew(dir string) bool {
	root, isLocal := s.shelf.(folder)
	if !isLocal {
		return true
	}
	target, err := filepath.Abs(root.path(dir))
	if err == nil {
		target, err = filepath.EvalSymlinks(target)
	}
	isNew := err != nil || !s.seen[target] // the listing reports a failure
	s.seen[target] = true
	return isNew
}

// inspectGroup leaves g with the blocks to import, oldest first.
func (s *survey) inspectGroup(ctx context.Context, g *group) (err error) {
	var markers []string
	if slices.Contains(g.names, "markers/") {
		markers, err = s.shelf.list(ctx, path.Join(g.dir, "markers"))
		if err != nil {
			return err
		}
	}
	readers, readCtx := errgroup.WithContext(ctx)
	readers.SetLimit(metaReaders)
	for _, b := range g.blocks {
		readers.Go(func() error { return s.inspect(readCtx, b, markers) })
	}
	if err := readers.Wait(); err != nil {
		return err
	}
	s.reportUnfit(g)
	// Only Prometheus's blocks hold all of their parents. Mimir splits them, and
	// both it and Thanos mark a parent once it is replaced.
	replaced := map[ulid.ULID]bool{}
	for _, b := range g.blocks {
		if b.unfit == nil && b.meta.Thanos == nil {
			for _, parent := range b.meta.Compaction.Parents {
				replaced[parent.ULID] = parent.ULID != b.meta.ULID
			}
		}
	}
	g.blocks = slices.DeleteFunc(g.blocks, func(b *blockEntry) bool { return b.unfit != nil || replaced[b.meta.ULID] })
	slices.SortFunc(g.blocks, func(a, b *blockEntry) int {
		return cmp.Or(cmp.Compare(a.meta.MinTime, b.meta.MinTime), a.meta.ULID.Compare(b.meta.ULID))
	})
	return nil
}

func (s *survey) inspect(ctx context.Context, b *blockEntry, markers []string) error {
	name := path.Base(b.dir)
	if len(name) > ulid.EncodedSize && strings.Contains(name, ".tmp") {
		b.unfit = &unfitness{"it is unfinished, or being deleted", true}
		return nil
	}
	files, err := s.shelf.list(ctx, b.dir)
	if err == nil && slices.Contains(files, "meta.json") {
		err = s.readMeta(ctx, b)
	}
	if _, isLocal := s.shelf.(folder); err != nil && !isLocal {
		return err
	}
	thanos, hasChunks := b.meta.Thanos, slices.Contains(files, "chunks/")
	switch {
	case slices.Contains(files, deletionMarker) || slices.Contains(markers, name+"-"+deletionMarker) || b.meta.Compaction.Deletable:
		b.unfit = &unfitness{"it is marked for deletion", true}
	case err != nil:
		b.unfit = &unfitness{why: "it cannot be read: " + err.Error()}
	case b.unfit != nil:
	case !b.hasMeta:
		b.unfit = &unfitness{"it is unfinished, as it has no meta.json", !hasChunks}
	case thanos != nil && thanos.Downsample.Resolution > 0:
		b.unfit = &unfitness{why: "it is downsampled"}
	case thanos != nil && (!slices.Contains(files, "index") || !hasChunks):
		b.unfit = &unfitness{why: "it is unfinished, as it lacks its index or its chunks"}
	}
	return nil
}

func (s *survey) readMeta(ctx context.Context, b *blockEntry) error {
	text, err := s.shelf.read(ctx, path.Join(b.dir, "meta.json"))
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, &b.meta); err != nil {
		b.unfit = &unfitness{why: "its meta.json is damaged: " + err.Error()}
	}
	b.hasMeta = b.unfit == nil
	return nil
}
