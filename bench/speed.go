package main

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// The contenders, in the order of the table's columns.
const (
	ours = iota
	prometheus
	victoria
	contenders
)

var (
	contenderNames = [contenders]string{"dexor-adapter", "Prometheus", "VictoriaMetrics"}
	speedParts     = []string{"ingest", "million", "queries", "scaling"}
)

func init() {
	register("speed", "CPU, memory and latency under the same work.", func(flags *kingpin.CmdClause) func(*session) {
		parts := flags.Flag("only", "Run only these parts.").Enums(speedParts...)
		return func(s *session) { s.draw(s.speed(*parts)) }
	})
}

func (s *session) startContender(c int) *peers.Server {
	progress("  %s", contenderNames[c])
	switch dir := s.newDir(); c {
	case prometheus:
		server := peers.NewPrometheus(dir)
		check(server.Configure("prometheus.yml", ""))
		return s.start(server)
	case victoria:
		return s.start(peers.NewVictoriaMetrics(dir))
	default:
		return s.start(peers.NewAdapter(dir))
	}
}

// figures has one number for each contender, or 0 where it does not take part.
type figures [contenders]float64

type speedRun struct {
	*session
	real  []realdata.Series
	chart barChart
}

// row prints figures, and ours over each peer's.
func (r *speedRun) row(work, format string, f figures, charted bool) {
	cells, group := []string{work}, barGroup{name: work}
	for c, v := range f {
		cells = append(cells, "")
		if v > 0 {
			cells[c+1] = fmt.Sprintf(format, v)
			group.bars = append(group.bars, bar{contenderNames[c], cells[c+1], v})
		}
	}
	for _, v := range f[1:] {
		cells = append(cells, "")
		if v > 0 {
			cells[len(cells)-1] = fmt.Sprintf("%.2f", f[ours]/v)
		}
	}
	fmt.Printf("| %s |\n", strings.Join(cells, " | "))
	if charted {
		r.chart.groups = append(r.chart.groups, group)
	}
}

func (s *session) newSpeedRun(title string) *speedRun {
	source := must(realdata.Load(filepath.Join(realdata.Root(), "prometheus", "services")))
	return &speedRun{session: s, real: source, chart: barChart{title: title}}
}

func printTableHead() {
	fmt.Println("| work | dexor-adapter | Prometheus | VictoriaMetrics | ÷ Prometheus | ÷ VictoriaMetrics |\n|---|--:|--:|--:|--:|--:|")
}

func (s *session) speed(only []string) barChart {
	r := s.newSpeedRun("The same work on each server; shorter is better")
	printTableHead()
	for i, part := range []func(){r.ingest, r.million, r.queries, r.scaling} {
		if len(only) == 0 || slices.Contains(only, speedParts[i]) {
			progress("%s", speedParts[i])
			part()
		}
	}
	return r.chart
}

// ingestCost sends a load and returns the CPU microseconds a sample, with the
// work that the server put off, and the samples a second.
func (s *session) ingestCost(l *load, server *peers.Server) (cpu, rate float64) {
	before := must(server.Usage())
	took := s.send(l, server.URL(), 0, l.scrapes)
	return float64((settle(server).CPU - before.CPU).Microseconds()) / l.samples(), l.samples() / took.Seconds()
}

func (r *speedRun) ingest() {
	l := newLoad(r.real, 100_000, 100)
	var cpu, rate, withFlush figures
	for c := range contenders {
		server := r.startContender(c)
		cpu[c], rate[c] = r.ingestCost(l, server)
		rate[c] /= 1e6
		before := must(server.Usage())
		r.flush(c, server)
		withFlush[c] = cpu[c] + float64((settle(server).CPU-before.CPU).Microseconds())/l.samples()
		server.Kill()
	}
	r.row("ingest 100,000 series × 100 scrapes: CPU a sample", "%.2f µs", cpu, true)
	r.row("the same, and writing it all to blocks", "%.2f µs", withFlush, false)
	r.row("the same: samples a second (more is better)", "%.2f M", rate, false)
}

// flush has a server write its memory to its final files, and returns its answer.
func (s *session) flush(c int, server *peers.Server) []byte {
	switch c {
	case prometheus:
		return must(client.Admin(s.ctx, server.URL(), "snapshot"))
	case victoria:
		must(client.Get(s.ctx, server.URL()+"/internal/force_flush"))
		return must(client.Get(s.ctx, server.URL()+"/internal/force_merge"))
	default:
		return must(client.Admin(s.ctx, server.URL(), "compact"))
	}
}

func mebibytes(bytes int64) float64 { return float64(bytes) / (1 << 20) }

func (r *speedRun) million() {
	l := newLoad(r.real, 1_000_000, 10)
	var cpu, peak, restart figures
	for c := range contenders {
		server := r.startContender(c)
		cpu[c], _ = r.ingestCost(l, server)
		peak[c] = mebibytes(must(server.Usage()).PeakResident)
		check(server.Stop())
		restart[c] = must(server.Start(r.ctx)).Seconds()
		server.Kill()
	}
	r.row("ingest 1,000,000 series × 10 scrapes: peak memory", "%.0f MiB", peak, true)
	r.row("the same: CPU a sample", "%.2f µs", cpu, false)
	r.row("restart with those series", "%.2f s", restart, true)
}

// medianTimes times each of some calls in random turns, over and over for a while, and
// returns their medians in milliseconds. Taking turns evens out a noisy machine.
func medianTimes(calls ...func()) []float64 { return medianTimesFor(7, 2*time.Second, calls...) }

// medianTimesFor goes on for at least so many rounds, and so long.
func medianTimesFor(rounds int, duration time.Duration, calls ...func()) []float64 {
	times := make([][]time.Duration, len(calls))
	for round, start := 0, time.Now(); round < rounds || round < 500 && time.Since(start) < duration; round++ {
		for _, i := range rand.Perm(len(calls)) {
			began := time.Now()
			calls[i]()
			times[i] = append(times[i], time.Since(began))
		}
	}
	medians := make([]float64, len(calls))
	for i := range times {
		medians[i] = quantile(times[i], 0.5)
	}
	return medians
}

// quantile returns milliseconds.
func quantile(times []time.Duration, q float64) float64 {
	slices.Sort(times)
	return times[int(q*float64(len(times)-1))].Seconds() * 1000
}
