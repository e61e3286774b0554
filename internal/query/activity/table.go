package activity

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
	"strings"
)

const (
	// maxSums bounds a table. When it is full, it keeps keptSums by each ranking.
	maxSums  = 800
	keptSums = 200
)

// Sum is the finished runs of one query by one client, or all those of a client.
type Sum struct {
	Kind   string `json:"kind,omitempty"`
	Client Client `json:"client"`
	Text
	Count    int64 `json:"count"`
	Failures int64 `json:"failures"`
	Cost
	// MaxSeconds and Times are those of the slowest run.
	MaxSeconds float64 `json:"maxSeconds"`
	Times
	Last float64 `json:"last"`
}

func (s *Sum) add(other *Sum) {
	s.Count += other.Count
	s.Failures += other.Failures
	s.Seconds += other.Seconds
	s.WaitedSeconds += other.WaitedSeconds
	s.Add(other.Counts)
	s.Last = max(s.Last, other.Last)
	if other.MaxSeconds >= s.MaxSeconds {
		s.MaxSeconds, s.Times = other.MaxSeconds, other.Times
	}
}

type ranking func(a, b *Sum) int

func byWork(a, b *Sum) int {
	return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(b.Count, a.Count))
}
func byCount(a, b *Sum) int { return cmp.Or(cmp.Compare(b.Count, a.Count), byWork(a, b)) }

// keys are the places of a query in the two tables.
type keys struct{ query, client uint64 }

func keysOf(q *Running) keys {
	type identity struct {
		kind, panel  string
		client, text uint64
	}
	client := maphash.Comparable(seed, q.Client.whole())
	return keys{maphash.Comparable(seed, identity{q.Kind, q.Client.Panel, client, q.hash}), client}
}

// table has sums by their keys. The zero value is empty.
type table struct {
	sums   map[uint64]*Sum
	pruned bool
}

func (t *table) add(key uint64, more *Sum) {
	if sum := t.sums[key]; sum != nil {
		sum.add(more)
		return
	}
	if t.sums == nil {
		t.sums = map[uint64]*Sum{}
	}
	t.sums[key] = new(*more)
}

// addBounded is add for a sum whose texts are parts of a request, which must not be kept alive.
func (t *table) addBounded(key uint64, more Sum) {
	if t.sums[key] == nil {
		if len(t.sums) >= maxSums {
			t.prune()
		}
		more.Query, more.Client = strings.Clone(more.Query), more.Client.mapped(strings.Clone)
	}
	t.add(key, &more)
}

// prune forgets the sums that are neither costly nor frequent.
func (t *table) prune() {
	all, kept := slices.Collect(maps.Values(t.sums)), map[*Sum]bool{}
	for _, by := range []ranking{byWork, byCount} {
		slices.SortFunc(all, by)
		for _, sum := range all[:min(keptSums, len(all))] {
			kept[sum] = true
		}
	}
	maps.DeleteFunc(t.sums, func(_ uint64, sum *Sum) bool { return !kept[sum] })
	t.pruned = true
}

func (t *table) merge(other *table) {
	for key, sum := range other.sums {
		t.add(key, sum)
	}
	t.pruned = t.pruned || other.pruned
}

func (t *table) top(by ranking, limit int) []Sum {
	first := []Sum{}
	for _, sum := range slices.SortedFunc(maps.Values(t.sums), by)[:min(limit, len(t.sums))] {
		first = append(first, *sum)
	}
	return first
}
