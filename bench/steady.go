package main

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// warmUpScrapes are left out of the CPU figure: they bring all the series at once.
const warmUpScrapes = 5

// checkpointWait is longer than the adapter takes to notice that a checkpoint is due, and to write it.
const checkpointWait = 5 * time.Second

// steadyRun measures servers that are left to their own background work.
type steadyRun struct {
	*speedRun
	series    int
	only      []string
	flushSize string
	// scrapes is how many a peer gets. Zero means as many as the adapter needed.
	scrapes     int
	resultsFile string
}

// steadyResult is what one server took. Times are in seconds.
type steadyResult struct {
	Scrapes, Flushes, Merges       float64
	PeakMiB, MicrosecondsPerSample float64
	AfterKill, Stop, AfterStop     float64
}

func init() {
	register("steady", "Memory, CPU and restarts of a fleet with churn, through flushes and a merge.", func(flags *kingpin.CmdClause) func(*session) {
		r := &steadyRun{}
		flags.Flag("series", "How many series are active.").Default("1000000").IntVar(&r.series)
		flags.Flag("only", "Run only these servers.").EnumsVar(&r.only, contenderNames[:]...)
		flags.Flag("scrapes", "How many scrapes the peers get, if not as many as the adapter.").IntVar(&r.scrapes)
		flags.Flag("flush-size", "The adapter's storage.flush_size, to shorten a run.").Default("0").StringVar(&r.flushSize)
		flags.Flag("results", "Keep results in this file, and take those of servers that are not run from it.").PlaceHolder("FILE").StringVar(&r.resultsFile)
		return func(s *session) {
			r.speedRun = s.newSpeedRun("The steady state; shorter is better")
			r.print(r.measureAll())
			s.draw(r.chart)
		}
	})
}

func (r *steadyRun) measureAll() (results [contenders]steadyResult) {
	if kept, err := os.ReadFile(r.resultsFile); err == nil {
		check(json.Unmarshal(kept, &results))
	}
	for c, name := range contenderNames {
		if len(r.only) > 0 && !slices.Contains(r.only, name) {
			continue
		}
		if c != ours && r.scrapes == 0 {
			r.scrapes = int(results[ours].Scrapes)
		}
		if c != ours && r.scrapes <= warmUpScrapes {
			check(fmt.Errorf("%s needs --scrapes above %d, or a run of the adapter to go by", name, warmUpScrapes))
		}
		results[c] = r.measure(c)
		if r.resultsFile != "" {
			check(os.WriteFile(r.resultsFile, must(json.Marshal(results)), 0o600))
		}
	}
	return results
}

func (r *steadyRun) startServer(c int) *peers.Server {
	if c != ours {
		return r.startContender(c)
	}
	progress("  %s", contenderNames[c])
	server := peers.NewAdapter(r.newDir(), "--config.file=config.yml")
	check(server.Configure("config.yml", "storage: {flush_size: "+r.flushSize+"}"))
	return r.start(server)
}

func (r *steadyRun) measure(c int) (result steadyResult) {
	server, f := r.startServer(c), newChurningFleet(r.real, r.series)
	defer server.Kill()
	var log logWatch
	var fullLog, largestCheckpoint int64
	began := time.Now()
	scrapeUntil := func(done func() bool) {
		for !done() {
			r.scrape(f, server.URL())
			if log.look(server); log.checkpoint > 0 {
				fullLog, largestCheckpoint = max(fullLog, log.since), max(largestCheckpoint, log.checkpoint)
			}
			if f.scrapes%20 == 0 {
				usage := must(server.Usage())
				progress("    %d scrapes in %.0f s: %.0f s of CPU, %.0f MiB, at most %.0f",
					f.scrapes, time.Since(began).Seconds(), usage.CPU.Seconds(), mebibytes(usage.Resident), mebibytes(usage.PeakResident))
			}
		}
	}
	scrapeUntil(func() bool { return f.scrapes == warmUpScrapes })
	warm, warmSamples := settle(server), f.samples()
	if c == ours {
		scrapeUntil(func() bool { return r.tasksDone(server, "flush") >= 2 && r.tasksDone(server, "merge") >= 1 })
	} else {
		scrapeUntil(func() bool { return f.scrapes >= r.scrapes })
	}
	result.MicrosecondsPerSample = float64((settle(server).CPU - warm.CPU).Microseconds()) / (f.samples() - warmSamples)
	if c == ours {
		// Only now, so that the CPU figure does not gain from a head that is yet to be flushed.
		// The slowest start has a large checkpoint to load, and nearly the most log after it.
		large := largestCheckpoint * 3 / 5
		for nearlyFull, reached := fullLog*4/5, false; !reached; nearlyFull -= nearlyFull / 10 {
			scrapeUntil(func() bool { return log.since >= nearlyFull && log.checkpoint >= large })
			// If the next checkpoint was due already, the kill would have it easiest.
			time.Sleep(checkpointWait)
			log.look(server)
			reached = log.since >= nearlyFull
		}
		result.Flushes, result.Merges = r.tasksDone(server, "flush"), r.tasksDone(server, "merge")
		progress("    %.0f MiB of log follow a checkpoint of %.0f", mebibytes(log.since), mebibytes(log.checkpoint))
	}
	result.Scrapes, result.PeakMiB = float64(f.scrapes), mebibytes(must(server.Usage()).PeakResident)
	progress("    %+v", result)
	r.restart(c, server, f, &result)
	return result
}

// restart stops a peer cleanly first: a kill would empty the caches that VictoriaMetrics saves
// and loads. The adapter is killed first, as its stop leaves a checkpoint with all of the log.
func (r *steadyRun) restart(c int, server *peers.Server, f *churningFleet, result *steadyResult) {
	stop := func() {
		began := time.Now()
		check(server.Stop())
		result.Stop = time.Since(began).Seconds()
		result.AfterStop = must(server.Start(r.ctx)).Seconds()
	}
	kill := func() {
		server.Kill()
		result.AfterKill = must(server.Start(r.ctx)).Seconds()
	}
	steps := []func(){stop, kill}
	if c == ours {
		slices.Reverse(steps)
	}
	for _, step := range steps {
		step()
		r.checkSamples(server, f)
	}
}

// checkSamples fails unless the server has every scrape of one place in the fleet.
func (r *steadyRun) checkSamples(server *peers.Server, f *churningFleet) {
	selector := []string{`host=~"host-0000-.*"`}
	for name, value := range f.source[0].Labels.Map() {
		selector = append(selector, name+"="+strconv.Quote(value))
	}
	query := url.Values{
		"query": {"sum(count_over_time({" + strings.Join(selector, ",") + "}[1d]))"},
		"time":  {fmt.Sprint(f.end()/1000 + 1)},
	}
	answer := must(client.Get(r.ctx, server.URL()+"/api/v1/query?"+query.Encode()))
	if !strings.Contains(string(answer), fmt.Sprintf(`,"%d"]`, f.scrapes)) {
		check(fmt.Errorf("after a restart, a series should have %d samples: %s", f.scrapes, answer))
	}
}

// tasksDone returns how many flushes or merges the adapter has finished.
func (r *steadyRun) tasksDone(server *peers.Server, task string) float64 {
	metrics := string(must(client.Get(r.ctx, server.URL()+"/metrics")))
	_, rest, found := strings.Cut(metrics, `dexor_task_duration_seconds_count{task="`+task+`"} `)
	if !found {
		return 0
	}
	count, _, _ := strings.Cut(rest, "\n")
	return must(strconv.ParseFloat(count, 64))
}

// logWatch follows what a start of the adapter would have to read.
type logWatch struct {
	// checkpoint is its size, and since how much log has come after it.
	checkpoint, since int64
	// covered is the size of the newest segment when the checkpoint was first seen.
	covered int64
}

func (w *logWatch) look(server *peers.Server) {
	size := func(path string) int64 {
		if info, err := os.Stat(path); err == nil { // a flush may just have removed it
			return info.Size()
		}
		return 0
	}
	segments := must(filepath.Glob(filepath.Join(server.Data(), "*.wal")))
	if len(segments) != 1 { // during a flush, which would make the usual case hard to meet again
		*w = logWatch{}
		return
	}
	segment := size(segments[0])
	if checkpoint := size(filepath.Join(server.Data(), "checkpoint")); checkpoint != w.checkpoint {
		w.checkpoint, w.covered = checkpoint, segment
	}
	w.since = segment - w.covered
}

func (r *steadyRun) print(results [contenders]steadyResult) {
	row := func(work, format string, charted bool, pick func(steadyResult) float64) {
		var f figures
		for c, result := range results {
			f[c] = pick(result)
		}
		r.row(work, format, f, charted)
	}
	printTableHead()
	row("scrapes", "%.0f", false, func(s steadyResult) float64 { return s.Scrapes })
	row("peak memory", "%.0f MiB", true, func(s steadyResult) float64 { return s.PeakMiB })
	row("CPU a sample", "%.2f µs", true, func(s steadyResult) float64 { return s.MicrosecondsPerSample })
	row("start after kill -9", "%.2f s", true, func(s steadyResult) float64 { return s.AfterKill })
	row("clean stop", "%.2f s", false, func(s steadyResult) float64 { return s.Stop })
	row("start after a clean stop", "%.2f s", true, func(s steadyResult) float64 { return s.AfterStop })
	fmt.Printf("\n%d series. Flushes of the adapter: %.0f. Merges: %.0f.\n", r.series, results[ours].Flushes, results[ours].Merges)
}
