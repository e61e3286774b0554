package catalog

import (
	"context"
	"runtime"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// yieldEvery is how many series are written between turns for waiting requests.
const yieldEvery = 32

// Stage writes a block for each shard that has samples, in one pass over the series.
func (c *Catalog) Stage(ctx context.Context, next NewBlock) ([]*Staged, error) {
	st := c.Current()
	if st == nil {
		return nil, ErrClosed
	}
	if len(next.Shards) == 0 {
		next.Shards = []manifest.Shard{manifest.AllSeries}
	}
	s := &staging{NewBlock: next, catalog: c, workspace: block.NewWorkspace(len(next.Shards)), outputs: make([]output, len(next.Shards))}
	defer s.close()
	err := next.Fill(func(ls labels.Labels, src chunk.Source) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return s.add(ls, untilDone{ctx, src})
	})
	if err != nil {
		return nil, err
	}
	return s.finish(st.Manifest.StoreID)
}

// staging is one call of Stage.
type staging struct {
	NewBlock
	catalog   *Catalog
	workspace *block.Workspace
	outputs   []output // by shard
	series    int
	// memory is that of all the indexes.
	memory int64
}

// output has no writer until its shard has a series.
type output struct {
	manifest.Block
	writer *block.Writer
}

func (s *staging) add(ls labels.Labels, src chunk.Source) error {
	s.series++
	if s.series%yieldEvery == 0 {
		runtime.Gosched()
	}
	if s.MaxMemory > 0 && s.memory > s.MaxMemory {
		return ErrTooManySeries
	}
	at := manifest.Place(s.Shards, ls)
	out := &s.outputs[at]
	if out.writer == nil {
		if err := s.begin(out, s.Shards[at]); err != nil {
			return err
		}
	}
	s.memory -= out.IndexMemory
	err := out.writer.Add(ls, src)
	out.IndexMemory = out.writer.IndexMemory()
	s.memory += out.IndexMemory
	return err
}

func (s *staging) begin(out *output, shard manifest.Shard) (err error) {
	dir := s.catalog.Dir
	out.Block = manifest.Block{
		ID: dir.NewFileID(), Version: block.Format.Version, Shard: shard, Written: s.catalog.Now().UnixMilli(),
		Draft: s.Draft, Ageing: s.Aged.Encode(), Trimmed: s.Mask.Fingerprint(), TrimmedAt: s.Mask.Now,
	}
	out.writer, err = s.workspace.Create(dir.FS, dir.Path(out.Name()+manifest.NewSuffix))
	if err != nil {
		return err
	}
	out.writer.SetDraft(s.Draft)
	if len(s.Aged) > 0 {
		out.writer.SetAged(s.Aged.Resolutions())
	}
	return nil
}

func (s *staging) finish(storeID uint64) (blocks []*Staged, _ error) {
	for _, out := range s.outputs {
		if out.writer == nil || out.writer.Empty() {
			continue
		}
		body, err := out.writer.FinishBody()
		if err != nil {
			DiscardStaged(blocks)
			return nil, err
		}
		out.Meta = body.Meta
		blocks = append(blocks, &Staged{manifest.Note{StoreID: storeID, Block: out.Block}, body})
	}
	return blocks, nil
}

func (s *staging) close() {
	for _, out := range s.outputs {
		if out.writer != nil {
			out.writer.Close()
		}
	}
}

// untilDone lets a job be cancelled within a long series.
type untilDone struct {
	ctx context.Context
	all chunk.Source
}

func (s untilDone) Next(buf *chunk.Samples) (*chunk.Samples, error) {
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	return s.all.Next(buf)
}
