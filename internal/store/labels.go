package store

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/base/lru"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/plan"
	"github.com/dexor-adapter/dexor-adapter/internal/store/retention"
)

// labelSource is a head's or a block's index.
type labelSource interface {
	LabelNames(ctx context.Context, mint, maxt int64, matchers []*labels.Matcher) ([]string, error)
	LabelValues(ctx context.Context, name string, mint, maxt int64, matchers []*labels.Matcher) ([]string, error)
}

// LabelNames implements storage.LabelQuerier.
func (q *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return (&lookup{querier: q, ctx: ctx, matchers: matchers, ofNames: true}).run(hints)
}

// LabelValues implements storage.LabelQuerier.
func (q *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return (&lookup{querier: q, ctx: ctx, matchers: matchers, name: name}).run(hints)
}

// lookup finds the label names, or the values of one label. An index answers it
// alone unless a mask has to see each series.
type lookup struct {
	*querier
	ctx      context.Context
	matchers []*labels.Matcher
	ofNames  bool
	name     string
	found    *foundTexts
}

func (l *lookup) run(hints *storage.LabelHints) ([]string, annotations.Annotations, error) {
	l.found = newFoundTexts(l.ctx, hints)
	mint := l.unexpired(l.mint)
	if err := l.eachBlock(l.blocksFor(mint, l.maxt, l.matchers), func(_, i int) error { return l.inBlock(i, mint) }); err != nil {
		return nil, nil, err
	}
	for _, h := range l.state.Heads {
		if err := l.inHead(h, mint); err != nil {
			return nil, nil, err
		}
	}
	sorted, err := l.found.list()
	return sorted, l.store.catalog.Damage.LossWarnings(l.state.Manifest.Losses, mint, l.maxt), err
}

func (l *lookup) add(s string)      { l.found.add(s) }
func (l *lookup) has(s string) bool { return l.found.has(s) }

func (l *lookup) ask(src labelSource, mint, maxt int64) ([]string, error) {
	if l.ofNames {
		return src.LabelNames(l.ctx, mint, maxt, l.matchers)
	}
	return src.LabelValues(l.ctx, l.name, mint, maxt, l.matchers)
}

// addAnswer takes what an index says of the series that are alive in [mint, maxt].
func (l *lookup) addAnswer(src labelSource, mint, maxt int64) error {
	answer, err := l.ask(src, mint, maxt)
	for _, s := range answer {
		l.add(s)
	}
	return err
}

// pick gives what one series adds to the answer.
func (l *lookup) pick(ls labels.Labels, add func(string)) {
	if l.ofNames {
		ls.Range(func(label labels.Label) { add(label.Name) })
	} else {
		add(ls.Get(l.name))
	}
}

func (l *lookup) walk(series *overlay.Input) error {
	set := overlay.NewSet(series)
	for set.Next() {
		l.pick(set.Labels, l.add)
	}
	return set.Err()
}

func (l *lookup) inBlock(i int, mint int64) error {
	b, mask := &l.state.Manifest.Blocks[i], l.state.MaskOf(i, l.mask)
	r, err := l.state.Handles[i].QueryReader(l.ctx)
	if err != nil {
		return err
	}
	onlyRetention := len(mask.Tombstones.All) == 0 && mask.Shard == nil
	nothingExpired := !slices.ContainsFunc(mask.Ages(), func(age time.Duration) bool {
		return !plan.ExpiredSince(b, &mask.Cutoff, age).IsEmpty()
	})
	wholeBlock := l.mint <= b.MinTime && b.MaxTime <= l.maxt
	_, alike := mask.TreatsAllAlike(mint)
	switch {
	case onlyRetention && wholeBlock && nothingExpired:
		return l.addAnswer(r, math.MinInt64, math.MaxInt64) // needs no series
	case onlyRetention && wholeBlock && len(l.matchers) == 0:
		return l.addUnexpired(b, r)
	case alike || onlyRetention && nothingExpired:
		return l.addAnswer(r, mint, l.maxt)
	}
	return l.addVisible(b, r, mask, mint)
}

// expiries has, for each label name or each value of a label in one block, the
// last time at which a series with it is kept.
type expiries struct {
	texts []string
	until []int64
	bytes int
}

func (e *expiries) Size() int { return e.bytes }

// addUnexpired answers for a block that is expiring, which it is for days. Only
// the first look-up walks its series.
func (l *lookup) addUnexpired(b *manifest.Block, r *block.Reader) error {
	question := xxhash.Sum64String(fmt.Sprint(l.mask.Fingerprint(), l.ofNames, l.name))
	e, err := lru.Load(l.store.expiries, lru.Key{Owner: b.ID.Number, Item: int64(question)}, func() (*expiries, error) { return l.expiriesOf(r) })
	if err != nil {
		return err
	}
	for i, text := range e.texts {
		if e.until[i] >= l.mask.Now {
			l.add(text)
		}
	}
	return nil
}

func (l *lookup) expiriesOf(r *block.Reader) (*expiries, error) {
	e, places := &expiries{}, map[string]int{}
	series := r.Select(l.ctx, math.MinInt64, math.MaxInt64, nil)
	for series.Next() {
		until := int64(math.MaxInt64)
		if age := l.mask.Lifecycle.AgeOf(series.Labels); age != retention.Forever {
			until = min(series.Entry.MaxTime, math.MaxInt64-age.Milliseconds()) + age.Milliseconds()
		}
		l.pick(series.Labels, func(text string) {
			if at, known := places[text]; known {
				e.until[at] = max(e.until[at], until)
				return
			}
			text = strings.Clone(text)
			places[text] = len(e.texts)
			e.texts, e.until = append(e.texts, text), append(e.until, until)
			e.bytes += len(text) + 24
		})
	}
	return e, series.Err()
}

// inHead looks at single series only where they ended so long ago that a rule may hide them.
func (l *lookup) inHead(h *head.Head, mint int64) error {
	_, keptFrom := l.mask.Bounds()
	if keptFrom <= max(mint, h.Stats().MinTime) {
		return l.addAnswer(h, mint, l.maxt)
	}
	if keptFrom <= l.maxt {
		if err := l.addAnswer(h, keptFrom, l.maxt); err != nil {
			return err
		}
	}
	atMost, err := l.ask(h, mint, l.maxt)
	isNew := func(s string) bool { return !l.has(s) }
	if err != nil || !slices.ContainsFunc(atMost, isNew) {
		return err
	}
	ids, err := h.Select(l.ctx, mint, min(keptFrom, l.maxt), l.matchers)
	if err != nil {
		return err
	}
	ids = slices.DeleteFunc(slices.Clone(ids), func(id uint32) bool {
		_, last, _ := h.Lifetime(id)
		return keptFrom <= min(last, l.maxt)
	})
	return l.walk(overlay.FromHead(l.ctx, h, ids, l.mask, mint, l.maxt))
}
