package migrate

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// maxFillTime bounds the reading that a failure can undo, where the source is slow.
const maxFillTime = 2 * time.Minute

const usualReplicaLabel = "__replica__"

// copier is the source.Sink of one source.
type copier struct {
	*Importer
	source  *source.Source
	journal *journal
	meter   *meter
	// policy is the part of the target's that applies to this source.
	policy *admission.Policy

	ctx  context.Context
	stop context.CancelCauseFunc
	// storing has the result of the batch that is being stored, if one is.
	storing chan error

	batch *batch
	// part is the one being read. Its number marks its pieces.
	part       *source.Part
	partNumber int32
	// adds counts the part's calls of Add, of which an earlier run has stored skip.
	adds, skip int64
	// partStart and read are places in the sum of all parts' sizes.
	partStart, read int64
}

func newCopier(im *Importer, src *source.Source, j *journal, progress Progress) *copier {
	m := &meter{progress: progress}
	for _, part := range src.Parts {
		m.total += part.Size
	}
	c := &copier{Importer: im, source: src, journal: j, meter: m, policy: im.policy}
	if src.IsAdapter {
		c.policy = im.policy.ForStoredSeries()
	}
	if len(c.policy.Relabel) < len(im.policy.Relabel) {
		im.options.Note("Of relabel_configs only the drop rules apply to the series of another adapter. To have them rewritten too, give the rules with --relabel-config.")
	}
	return c
}

func (c *copier) run(ctx context.Context, from position) error {
	c.ctx, c.stop = context.WithCancelCause(ctx)
	defer c.stop(nil)
	readErr := c.readParts(from)
	// What was read before a failure is worth keeping, unless it is of a faulty file.
	if readErr == nil || c.ctx.Err() == nil && c.source.File == nil {
		if err := c.seal(); err != nil {
			return err
		}
	}
	if err := c.wait(); err != nil {
		return err
	}
	if readErr != nil && c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	return readErr
}

func (c *copier) readParts(from position) error {
	done := map[string]bool{}
	for _, id := range from.Done {
		done[id] = true
	}
	var left []*source.Part
	for i, part := range c.source.Parts {
		if done[part.ID] {
			c.read += part.Size
		} else {
			left = append(left, &c.source.Parts[i])
		}
	}
	c.meter.advance(c.read, c.read)
	c.batch = newBatch(c.read)
	for _, part := range left {
		c.part, c.partStart, c.adds, c.skip = part, c.read, 0, 0
		c.partNumber++
		if part.ID == from.Part {
			c.skip = from.Adds
		}
		if err := c.readPart(); err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) readPart() error {
	if err := c.part.Read(c.ctx, c); err != nil {
		if !c.canResumeWithinPart() {
			c.batch.dropPart(c.partNumber) // the next run reads it all again
		}
		return err
	}
	if c.part.Size > 0 {
		c.Progress(c.part.Size)
	}
	if c.part.ID != "" {
		c.batch.done = append(c.batch.done, c.part.ID)
	}
	c.part = &source.Part{}
	if time.Since(c.batch.began) > maxFillTime {
		return c.seal()
	}
	return nil
}

func (c *copier) canResumeWithinPart() bool { return c.part != nil && c.part.Repeatable }

// Progress implements source.Sink.
func (c *copier) Progress(done int64) {
	if c.part.Size > 0 {
		done = min(done, c.part.Size)
	}
	more := max(c.partStart+done-c.read, 0)
	c.read += more
	c.meter.advance(more, 0)
}

// Wants implements source.Sink.
func (c *copier) Wants(ls labels.Labels) bool {
	return len(c.options.Selectors) == 0 || c.options.Matches(source.WithDefaults(ls, c.options.Labels))
}

// Describe implements source.Sink.
func (c *copier) Describe(m annex.Metadata) { c.batch.describe(m) }

// Refuse implements source.Sink.
func (c *copier) Refuse(series labels.Labels, why error) {
	if c.adds < c.skip || !c.Wants(series) {
		return
	}
	if id, _ := identify(source.WithDefaults(series, c.options.Labels), &c.options, c.policy); id.Dropped {
		c.batch.drop(id, 1)
	} else {
		c.batch.left.refuse(1, why)
	}
}

// Omit implements source.Sink.
func (c *copier) Omit(what string) {
	what = c.source.Name + ": " + what
	c.options.Warn(what)
	if c.adds >= c.skip {
		c.batch.left.omit(what)
	}
}

// Add implements source.Sink.
func (c *copier) Add(s *source.Series) error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	if c.adds >= c.skip {
		c.take(s)
	}
	c.adds++
	if c.batch.bytes >= c.options.BatchBytes || c.canResumeWithinPart() && time.Since(c.batch.began) > maxFillTime {
		return c.seal()
	}
	return nil
}

func (c *copier) take(s *source.Series) {
	ls := source.WithDefaults(s.Labels, c.options.Labels)
	if !c.options.Matches(ls) {
		return
	}
	id, err := identify(ls, &c.options, c.policy)
	if err == nil && !id.Dropped {
		id.aged, err = historyUnder(id.Labels, s)
	}
	if id.Labels.Has(usualReplicaLabel) {
		c.warnOfReplica.Do(func() {
			c.warnf("the series keep the label %s, as ha.replica_label does not name it. If new samples lose it, history must too: "+
				"give the server's --config.file with --storage.path, or add --drop-label %[1]s", usualReplicaLabel)
		})
	}
	switch in := &c.options.Selection; {
	case err != nil:
		c.batch.left.refuse(countSelected(s, in), err)
	case id.Dropped:
		c.batch.drop(id, countSelected(s, in))
	case c.batch.add(id, s, in, c.partNumber) && c.options.Observe != nil:
		c.options.Observe(id.Labels, s)
	}
}

// seal starts to store the batch, once the one before is stored, so that the last write wins.
func (c *copier) seal() error {
	if err := c.wait(); err != nil {
		return err
	}
	full := c.batch
	if full.isEmpty() {
		full.began = time.Now()
		return nil
	}
	at := position{Done: full.done}
	if c.canResumeWithinPart() {
		at.Part, at.Adds = c.part.ID, max(c.adds, c.skip)
	}
	sender := &sender{Importer: c.Importer, batch: full, meter: c.meter, share: c.read - full.readFrom, isFile: c.source.File != nil}
	c.batch = newBatch(c.read)
	result := make(chan error, 1)
	c.storing = result
	go func() {
		err := sender.store(c.ctx, c.journal, at)
		if err != nil {
			c.stop(err)
		}
		result <- err
	}()
	return nil
}

func (c *copier) wait() error {
	if c.storing == nil {
		return nil
	}
	err := <-c.storing
	c.storing = nil
	return err
}

// meter takes reading and storing for half of the work each.
type meter struct {
	progress Progress
	total    int64

	mu           sync.Mutex // guards these, and the calls of progress
	read, stored int64
}

func (m *meter) advance(read, stored int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.read += read
	m.stored += stored
	if m.total == 0 {
		m.progress(m.read, 0)
	} else {
		m.progress((m.read+m.stored)/2, m.total)
	}
}
