package analyze

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze/numfile"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
)

// Report is the result for one path. One of its two parts is set.
type Report struct {
	Path string `json:"path"`
	*Store
	*Numbers
}

// Path analyzes a directory as Prometheus data, and a file as numbers.
func Path(ctx context.Context, path string, format numfile.Format, logger *slog.Logger, progress func(done, total int64)) (Report, error) {
	report := Report{Path: path}
	info, err := os.Stat(path)
	if err != nil {
		return report, err
	}
	if info.IsDir() {
		report.Store, err = Prometheus(ctx, path, logger, progress)
		return report, err
	}
	contents, err := os.ReadFile(path)
	if err != nil {
		return report, err
	}
	table, err := numfile.Parse(contents, format)
	if err == nil {
		report.Numbers, err = Table(table)
	}
	if err != nil {
		return report, fmt.Errorf("%s: %w", path, err)
	}
	return report, nil
}

// Print writes the report for people.
func (r Report) Print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	if r.Store != nil {
		r.Store.print(w, r.Path)
	} else {
		r.Numbers.print(w, r.Path)
	}
	return w.Flush()
}

func (s *Store) print(w io.Writer, path string) {
	fmt.Fprintf(w, "%s: %s series, %s samples\n\n", path, units.Count(s.Series), units.Count(s.Samples))
	row := func(name string, now, here int64) {
		saving := "-"
		if now > 0 && here > 0 {
			saving = fmt.Sprintf("%.1fx", float64(now)/float64(here))
		}
		fmt.Fprintf(w, "  %s\t%s\t%s\t%s\n", name, units.Bytes(now), units.Bytes(here), saving)
	}
	fmt.Fprintln(w, "  \tnow\there\tsmaller")
	row("timestamps", s.Now.Timestamps, s.Here.Timestamps)
	row("values", s.Now.Values, s.Here.Values)
	row("index", s.Now.Index, s.Here.Index)
	if s.Now.Log > 0 {
		row("write-ahead log", s.Now.Log, 0)
	}
	row("total", s.Now.Total, s.Here.Total)
	if n := float64(s.Samples); n > 0 {
		fmt.Fprintf(w, "  bytes a sample\t%.3f\t%.3f\n", float64(s.Now.Total)/n, float64(s.Here.Total)/n)
	}
	fmt.Fprintln(w, "\n  costliest metrics here\tnow, in blocks\there\tsmaller")
	for _, m := range s.Metrics {
		row(printable(m.Name), m.BytesNow, m.BytesHere)
	}
}

func (n *Numbers) print(w io.Writer, path string) {
	fmt.Fprintf(w, "%s: %s values, %s empty cells skipped\n", path, units.Count(n.Values), units.Count(n.EmptyCells))
	if len(n.Skipped) > 0 {
		fmt.Fprintf(w, "  not values: %s\n", printable(strings.Join(n.Skipped, ", ")))
	}
	fmt.Fprintln(w, "\n  bits a value\tGorilla\tstream DeXOR\tbatch DeXOR")
	row := func(name string, b Bits) {
		fmt.Fprintf(w, "  %s\t%.2f\t%.2f\t%.2f\n", printable(name), b.Gorilla, b.Stream, b.Batch)
	}
	for _, c := range n.Columns {
		row(c.Name, c.Bits)
	}
	if len(n.Columns) > 1 {
		row("all columns", n.Bits)
	}
}

// printable keeps a name from the data from steering the terminal.
func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, name)
}
