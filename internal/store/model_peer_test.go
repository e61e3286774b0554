package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

// PeerRounds lets two stores pull from each other, and returns how many samples that took to compare.
type PeerRounds func(context.Context, [2]*Store) (compared int64, _ error)

// LinkPeers is set by the external test package.
var LinkPeers func(*testing.T) PeerRounds

// pair is a machine with a second node, which keeps everything and never deletes.
type pair struct {
	*machine
	rounds   PeerRounds
	otherFS  *simfs.FS
	other    *Store
	otherHas contents
	// had is what the first node had after the last repair, which was at this place in the history.
	had      contents
	repaired int
}

func (p *pair) openOther() { p.other = mustOpen(p, testDir, p.clock.options(p.otherFS)) }

func (p *pair) stepOther() {
	switch p.IntN(12) {
	case 0:
		p.otherFS, p.otherHas = simfs.New(), contents{}
		p.openOther()
	case 1, 2:
		p.otherFS = p.otherFS.Crash(p.Rand, 0.5, 0.5)
		p.openOther()
	case 3:
		p.ok(p.other.Flush(p.Context()))
	case 4:
		p.ok(p.other.Compact(p.Context()))
	case 5, 6:
		mustWrite(p, p.other, p.otherHas, slices.Clone(p.last)...)
	default:
		mustWrite(p, p.other, p.otherHas, p.request()...)
	}
}

func (c contents) has(s sample) bool {
	_, found := c[s.series.String()][s.t]
	return found
}

// isOwed leaves out the future, and totals, which need not fit between another node's.
func (p *pair) isOwed(s sample) bool { return s.t < p.now()-hour && s.st == 0 }

func isExcluded(all manifest.Exclusions, s sample) bool {
	return slices.ContainsFunc(all, func(e manifest.Exclusion) bool {
		return e.Times.Holds(s.t) && serieskey.LabelsMatch(s.series, e.Matchers) && (e.Expired == nil || s.t < e.Expired.OldestOf(s.series))
	})
}

// gained returns the samples of source that a store has taken, and requires those that it is owed.
func (p *pair) gained(s *Store, before, source contents, isOwed func(sample) bool) (gained []sample) {
	got, _, err := readAll(s.Kept())
	p.ok(err)
	for _, series := range source.without(before.has) {
		for _, one := range series {
			if got.has(one) {
				gained = append(gained, one)
			} else if isOwed(one) {
				require.Fail(p, "a gap is left", "%s at %d, after %v", one.series, one.t, p.history)
			}
		}
	}
	return stamped(gained, p.now())
}

func (p *pair) repair() {
	// An older or a new manifest cannot know what has been removed.
	forgets := func(name string) bool { return name == "lose manifest" || strings.Contains(name, "restore") }
	if slices.ContainsFunc(p.history[p.repaired:], forgets) {
		p.had = contents{}
	}
	p.catchUp()
	_, err := p.rounds(p.Context(), [2]*Store{p.store, p.other})
	p.ok(err)

	exclusions, _ := p.store.Exclusions()
	gained := p.gained(p.store, p.stored, p.otherHas, func(s sample) bool {
		return p.isOwed(s) && p.keeping.keeps(s, p.now()) && !isExcluded(exclusions, s)
	})
	if at := slices.IndexFunc(gained, p.had.has); at >= 0 {
		require.Fail(p, "a removed sample is back", "%s at %d, after %v", gained[at].series, gained[at].t, p.history)
	}
	p.otherHas.add(p.gained(p.other, p.otherHas, p.stored, p.isOwed)...)
	p.stored.add(gained...)
	p.requireVisible(p.store)
	got, _, err := readAll(p.other)
	p.ok(err)
	p.ok(p.otherHas.diff(got))

	compared, err := p.rounds(p.Context(), [2]*Store{p.store, p.other})
	p.ok(err)
	require.Zero(p, compared, "the nodes are not at rest, after %v", p.history)
	for _, series := range p.stored {
		for _, s := range series {
			p.had.add(s)
		}
	}
	p.repaired = len(p.history)
}

func TestModelOfTwoNodes(t *testing.T) {
	for seed := range seeds(6) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			p := &pair{machine: newMachine(t, seed), rounds: LinkPeers(t), otherFS: simfs.New(), otherHas: contents{}, had: contents{}}
			p.openOther()
			for step := range 40 {
				p.step()
				p.stepOther()
				if step%4 == 3 {
					p.do("repair", func(*machine) { p.repair() })
				}
			}
		})
	}
}
