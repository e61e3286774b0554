package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

const (
	// keptNames bounds what is remembered of each block.
	keptNames = 200
	// Jobs are few, and are what rules protect, so a notice lists more of them.
	listedJobs, listedMetrics = 20, 10
)

// Hit says whose samples a grace keeps from removal, and from ageing.
type Hit struct{ Removed, Aged Names }

// Names is the jobs and the metrics of some series. The zero value has none.
type Names struct{ jobs, metrics weights }

// weights has the bytes of each name.
type weights struct {
	bytes map[string]float64
	// cut says that there were more names.
	cut bool
}

// Add counts a series.
func (n *Names) Add(ls labels.Labels, bytes float64) {
	n.jobs.add(ls.Get(model.JobLabel), bytes)
	n.metrics.add(ls.Get(model.MetricNameLabel), bytes)
}

// Trim keeps only the largest, and nothing of the series' own memory.
func (n *Names) Trim() {
	n.jobs.trim()
	n.metrics.trim()
}

func (n *Names) join(other Names) {
	n.jobs.join(other.jobs)
	n.metrics.join(other.metrics)
}

// aside returns the names in brackets after a space, or "" if there are none.
func (n *Names) aside() string {
	if len(n.metrics.bytes) == 0 {
		return ""
	}
	return fmt.Sprintf(" (jobs: %s; metrics: %s)", n.jobs.list(listedJobs), n.metrics.list(listedMetrics))
}

func (w *weights) add(name string, bytes float64) {
	if w.bytes == nil {
		w.bytes = map[string]float64{}
	}
	w.bytes[name] += bytes
}

func (w *weights) join(other weights) {
	for name, bytes := range other.bytes {
		w.add(name, bytes)
	}
	w.cut = w.cut || other.cut
}

func (w *weights) largest(n int) []string {
	names := slices.SortedFunc(maps.Keys(w.bytes), func(a, b string) int { return cmp.Or(cmp.Compare(w.bytes[b], w.bytes[a]), cmp.Compare(a, b)) })
	return names[:min(n, len(names))]
}

func (w *weights) trim() {
	kept := weights{cut: w.cut || len(w.bytes) > keptNames}
	for _, name := range w.largest(keptNames) {
		kept.add(strings.Clone(name), w.bytes[name])
	}
	*w = kept
}

func (w *weights) list(n int) string {
	names := w.largest(n)
	for i, name := range names {
		names[i] = fmt.Sprintf("%.120s", cmp.Or(name, "series without one"))
	}
	text := strings.Join(names, ", ")
	switch more := len(w.bytes) - len(names); {
	case w.cut:
		return fmt.Sprintf("%s and over %d more", text, more)
	case more > 0:
		return fmt.Sprintf("%s and %d more", text, more)
	}
	return text
}
