package source

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	"golang.org/x/sync/errgroup"
)

const (
	// searchDepth reaches Debian's metrics2, a tenant of Mimir and a snapshot.
	searchDepth    = 3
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
	dir  string
	meta blockMeta
	// unfit says why it is skipped, if it is.
	unfit string
}

// group is a directory with blocks, a write-ahead log, or both.
type group struct {
	dir    string
	blocks []*blockEntry
	hasLog bool
}

// survey finds the blocks on a shelf.
type survey struct {
	shelf   shelf
	options *Options
	groups  []*group
}

func isBlockName(name string) bool {
	_, err := ulid.ParseStrict(name[:min(len(name), ulid.EncodedSize)])
	return err == nil && strings.HasSuffix(name, "/")
}

// search looks below a directory only if it is not a group itself.
func (s *survey) search(ctx context.Context, dir string, depth int) error {
	names, err := s.shelf.list(ctx, dir)
	if depth > 0 && errors.Is(err, os.ErrPermission) {
		s.options.warnf("not searched for blocks: %v", err)
		return nil
	} else if err != nil {
		return err
	}
	_, isLocal := s.shelf.(folder)
	g := &group{dir: dir, hasLog: isLocal && slices.Contains(names, "wal/")}
	if depth == 0 && slices.Contains(names, "meta.json") {
		g.blocks = []*blockEntry{{}}
	}
	for _, name := range names {
		if isBlockName(name) {
			g.blocks = append(g.blocks, &blockEntry{dir: path.Join(dir, name)})
		}
	}
	if g.hasLog || len(g.blocks) > 0 {
		s.groups = append(s.groups, g)
		return s.inspectGroup(ctx, g, slices.Contains(names, "markers/"))
	}
	for _, name := range names {
		if depth < searchDepth && strings.HasSuffix(name, "/") && !strings.HasPrefix(name, ".") {
			if err := s.search(ctx, path.Join(dir, name), depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

// inspectGroup leaves g with the blocks to import, oldest first.
func (s *survey) inspectGroup(ctx context.Context, g *group, hasMarkers bool) (err error) {
	var markers []string
	if hasMarkers {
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
	// Only Prometheus's blocks hold all of their parents. Mimir splits them, and
	// both it and Thanos mark a parent once it is replaced.
	replaced := map[ulid.ULID]bool{}
	for _, b := range g.blocks {
		if b.unfit != "" {
			s.options.warnf("skipped the block %s: %s", cmp.Or(b.dir, b.meta.ULID.String()), b.unfit)
		} else if b.meta.Thanos == nil {
			for _, parent := range b.meta.Compaction.Parents {
				replaced[parent.ULID] = parent.ULID != b.meta.ULID
			}
		}
	}
	g.blocks = slices.DeleteFunc(g.blocks, func(b *blockEntry) bool { return b.unfit != "" || replaced[b.meta.ULID] })
	slices.SortFunc(g.blocks, func(a, b *blockEntry) int {
		return cmp.Or(cmp.Compare(a.meta.MinTime, b.meta.MinTime), a.meta.ULID.Compare(b.meta.ULID))
	})
	return nil
}

func (s *survey) inspect(ctx context.Context, b *blockEntry, markers []string) error {
	name := path.Base(b.dir)
	if len(name) > ulid.EncodedSize && strings.Contains(name, ".tmp") {
		b.unfit = "it is unfinished, or being deleted"
		return nil
	}
	files, err := s.shelf.list(ctx, b.dir)
	if err != nil {
		return err
	}
	if !slices.Contains(files, "meta.json") {
		b.unfit = "it is unfinished, as it has no meta.json"
		return nil
	}
	metaPath := path.Join(b.dir, "meta.json")
	text, err := s.shelf.read(ctx, metaPath)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, &b.meta); err != nil {
		return fmt.Errorf("%s is damaged: %w", metaPath, err)
	}
	thanos := b.meta.Thanos
	switch {
	case slices.Contains(files, deletionMarker) || slices.Contains(markers, name+"-"+deletionMarker) || b.meta.Compaction.Deletable:
		b.unfit = "it is marked for deletion"
	case thanos != nil && thanos.Downsample.Resolution > 0:
		b.unfit = "it is downsampled"
	case thanos != nil && (!slices.Contains(files, "index") || !slices.Contains(files, "chunks/")):
		b.unfit = "it is unfinished, as it lacks its index or its chunks"
	}
	return nil
}
