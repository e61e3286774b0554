package store

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
)

// foundBytes is a text's places in a map and in a list.
const foundBytes = 80

// foundTexts is the answer of a look-up so far, within the memory of its request.
type foundTexts struct {
	ctx   context.Context
	limit int // or 0

	mu    sync.Mutex // guards the fields below
	texts map[string]struct{}
	// last, unless it is empty, is the last text that can be within the limit.
	last string
	err  error
}

func newFoundTexts(ctx context.Context, hints *storage.LabelHints) *foundTexts {
	f := &foundTexts{ctx: ctx, texts: map[string]struct{}{}}
	if hints != nil {
		f.limit = max(hints.Limit, 0)
	}
	return f
}

// has reports whether adding a text would change nothing.
func (f *foundTexts) has(text string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.ignores(text)
}

func (f *foundTexts) ignores(text string) bool {
	_, known := f.texts[text]
	return known || text == "" || f.last != "" && text > f.last || f.err != nil
}

func (f *foundTexts) add(text string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ignores(text) {
		return
	}
	f.err = intake.Charge(f.ctx, foundBytes+len(text))
	f.texts[strings.Clone(text)] = struct{}{} // or it could keep all the labels of its series
	if f.limit > 0 && len(f.texts)/2 > f.limit && f.err == nil {
		f.cutToLimit()
	}
}

// cutToLimit returns the texts that are left, sorted.
func (f *foundTexts) cutToLimit() []string {
	sorted := slices.Sorted(maps.Keys(f.texts))
	if f.limit == 0 || len(sorted) <= f.limit {
		return sorted
	}
	for _, text := range sorted[f.limit:] {
		delete(f.texts, text)
		_ = intake.Charge(f.ctx, -foundBytes-len(text))
	}
	f.last = sorted[f.limit-1]
	return slices.Delete(sorted, f.limit, len(sorted))
}

func (f *foundTexts) list() ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err != nil {
		return nil, f.err
	}
	return f.cutToLimit(), nil
}
