// Package analyze tells what data would take here, by really compressing it.
// It changes nothing that it is given.
package analyze

import (
	"context"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze/numfile"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
)

// Report is the result for one path. One of its two parts is set.
type Report struct {
	Path string `json:"path"`
	*Store
	*Numbers
}

// Options says how to read a source.
type Options struct {
	Import migrate.Options
	// Config has the limits and the memory of the store to compare with.
	Config *config.Config
	Table  numfile.Format
	// Ageing, if it is not zero, is also tried.
	Ageing ageing.Level
}

// Path analyzes any source of an import, or else a file of numbers.
func Path(ctx context.Context, name string, options Options, progress migrate.Progress) (Report, error) {
	trial, err := newTrial(ctx, options)
	if err != nil {
		return Report{}, err
	}
	defer trial.close()
	src, err := trial.importer.Open(ctx, name)
	if err != nil {
		return Report{}, err
	}
	defer src.Close()
	report := Report{Path: src.Name}
	if src.File == nil || options.Import.Format != "" || options.Table == (numfile.Format{}) && src.File.HasMetrics() {
		report.Store, err = trial.run(ctx, src, progress)
		return report, err
	}
	if options.Ageing.Resolution > 0 {
		return report, fmt.Errorf("%s is a file of numbers, and --resolution needs metrics with timestamps", src.Name)
	}
	report.Numbers, err = readNumbers(src.File, options.Table, options.Ageing.Precision)
	if err != nil {
		return report, fmt.Errorf("%s: %w", src.Name, err)
	}
	return report, nil
}

func readNumbers(file io.Reader, format numfile.Format, precision float64) (*Numbers, error) {
	contents, err := io.ReadAll(file)
	if err != nil {
		return nil, err
	}
	table, err := numfile.Parse(contents, format)
	if err != nil {
		return nil, err
	}
	numbers, err := Table(table)
	if err != nil || precision == 0 {
		return numbers, err
	}
	numbers.Rounded, err = round(table, precision)
	return numbers, err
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
	fmt.Fprintf(w, "%s: %s series, %s samples\n", path, units.Count(s.Series), units.Count(s.Samples))
	if s.Samples == 0 {
		return
	}
	fmt.Fprintf(w, "  from %s to %s (%s)\n\n", s.Start.Format(time.RFC3339), s.End.Format(time.RFC3339), s.describeSpan())
	row := func(name string, now, here int64) {
		before, saving := "-", "-"
		if now > 0 && here > 0 {
			before, saving = units.Bytes(now).String(), fmt.Sprintf("%.1fx", float64(now)/float64(here))
		}
		fmt.Fprintf(w, "  %s\t%s\t%s\t%s\n", name, before, units.Bytes(here), saving)
	}
	fmt.Fprintln(w, "  \tnow\there\tsmaller")
	row("timestamps", s.Now.Timestamps, s.Here.Timestamps)
	row("values", s.Now.Values, s.Here.Values)
	row("index", s.Now.Index, s.Here.Index)
	row("total", s.Now.Total, s.Here.Total)
	perSample := "-"
	if s.Now.Total > 0 {
		perSample = fmt.Sprintf("%.3f", float64(s.Now.Total)/float64(s.Samples))
	}
	fmt.Fprintf(w, "  bytes a sample\t%s\t%.3f\t\n", perSample, float64(s.Here.Total)/float64(s.Samples))
	if s.PerDay != nil {
		row("a day", s.PerDay.Now, s.PerDay.Here)
		row("a year", s.PerYear.Now, s.PerYear.Here)
	}
	s.printNotes(w)
	if s.Aged != nil {
		s.Aged.print(w, s)
	}
	fmt.Fprintln(w, "\n  costliest metrics here\tnow, in chunks\there\tsmaller")
	for _, m := range s.Metrics {
		row(printable(m.Name), m.BytesNow, m.BytesHere)
	}
}

func (s *Store) printNotes(w io.Writer) {
	if s.PerDay != nil && s.CoveredSeconds < (7*24*time.Hour).Seconds() {
		fmt.Fprintln(w, "\n  The day and the year are scaled up from a short time, in which the index weighs more.")
	}
	if s.Now.Log > 0 {
		fmt.Fprintf(w, "\n  The write-ahead log, %s, is no saving and is left out. Its samples count as chunks.\n", units.Bytes(s.Now.Log))
	}
}

func (s *Store) describeSpan() string {
	whole, covered := describeTime(float64(s.End.UnixMilli()-s.Start.UnixMilli())/1000), describeTime(s.CoveredSeconds)
	if whole == covered {
		return whole
	}
	return whole + ", with samples in " + covered
}

func describeTime(seconds float64) string {
	switch minutes := seconds / 60; {
	case minutes < 120:
		return fmt.Sprintf("%.1f minutes", minutes)
	case minutes < 48*60:
		return fmt.Sprintf("%.1f hours", minutes/60)
	default:
		return fmt.Sprintf("%.1f days", minutes/60/24)
	}
}

func (n *Numbers) print(w io.Writer, path string) {
	fmt.Fprintf(w, "%s: %s values, %s empty cells skipped\n", path, units.Count(n.Values), units.Count(n.EmptyCells))
	if len(n.Skipped) > 0 {
		fmt.Fprintf(w, "  not values: %s\n", printable(strings.Join(n.Skipped, ", ")))
	}
	for _, note := range n.Notes {
		fmt.Fprintf(w, "  %s\n", printable(note))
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
	if r := n.Rounded; r != nil {
		fmt.Fprintf(w, "\n  within %s: %.2f bits a value, and the worst error is %s of the value\n", percent(r.Precision), r.Bits, percent(r.WorstError))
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
