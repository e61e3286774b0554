package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func init() {
	register("import", "Time to import the same blocks, beside vmctl.", func(cmd *kingpin.CmdClause) func(*session) {
		rounds := cmd.Flag("rounds", "Runs of each, of which the median counts.").Default("3").Int()
		copies := cmd.Flag("copies", "Copies of the set services in the large block.").Default("32").Int()
		return func(s *session) { s.importSpeed(*rounds, *copies) }
	})
}

// importCost is of the importing program and the server together, until the program ends.
type importCost struct{ wall, cpu time.Duration }

func (c importCost) String() string {
	return fmt.Sprintf("%.2f s (%.1f s)", c.wall.Seconds(), c.cpu.Seconds())
}

func (s *session) importSpeed(rounds, copies int) {
	fmt.Println("| blocks | samples | vmctl | `--url` | `--url`, a replica | `--storage.path` | vmctl ÷ `--url` |\n|---|--:|--:|--:|--:|--:|--:|")
	for _, set := range realdata.Sets {
		dir := filepath.Join(realdata.Root(), "prometheus", set.Name)
		s.compareImports(set.Name, dir, realdata.Count(must(realdata.Load(dir))), rounds)
	}
	if copies > 0 {
		dir, samples := s.largeBlock(copies)
		s.compareImports(fmt.Sprintf("services × %d", copies), dir, samples, 1)
	}
}

func (s *session) compareImports(name, dir string, samples, rounds int) {
	progress("%s", name)
	var theirs, online, replica, offline []importCost
	for range rounds {
		victoria := s.start(peers.NewVictoriaMetrics(s.newDir()))
		theirs = append(theirs, s.timeImport(victoria, peers.Vmctl, "prometheus", "-s", "--disable-progress-bar", "--prom-snapshot", dir,
			"--prom-concurrency=2", "--prom-tmp-dir-path", s.newDir(), "--vm-addr", victoria.URL(), "--vm-compress=false"))
		adapter := s.start(peers.NewAdapter(s.newDir()))
		online = append(online, s.timeImport(adapter, peers.Adapter, "import", "--resume-dir", s.newDir(), "--url", adapter.URL(), dir))
		adapter = s.start(peers.NewAdapter(s.newDir()))
		replica = append(replica, s.timeImport(adapter, peers.Adapter, "import", "--resume-dir", s.newDir(), "--url", adapter.URL(), "--label=replica=a", "--drop-label=replica", dir))
		offline = append(offline, s.timeImport(nil, peers.Adapter, "import", "--resume-dir", s.newDir(), "--storage.path", s.newDir(), dir))
	}
	median := func(costs []importCost) importCost {
		slices.SortFunc(costs, func(a, b importCost) int { return int(a.wall - b.wall) })
		return costs[len(costs)/2]
	}
	fmt.Printf("| %s | %s | %s | %s | %s | %s | %.1f (%.1f) |\n", name, units.Count(samples), median(theirs), median(online), median(replica), median(offline),
		median(theirs).wall.Seconds()/median(online).wall.Seconds(), median(theirs).cpu.Seconds()/median(online).cpu.Seconds())
}

// timeImport ends the server, if there is one.
func (s *session) timeImport(server *peers.Server, program peers.Program, args ...string) (cost importCost) {
	cmd := exec.CommandContext(s.ctx, must(program()), args...)
	if server != nil {
		defer server.Kill()
		cost.cpu = -must(server.Usage()).CPU
	}
	start := time.Now()
	said, err := cmd.CombinedOutput()
	cost.wall = time.Since(start)
	if err != nil {
		check(fmt.Errorf("%s: %w\n%s", cmd, err, said))
	}
	cost.cpu += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	if server != nil {
		cost.cpu += must(server.Usage()).CPU
	}
	return cost
}

// largeBlock writes a block that takes more than one batch. Each copy has its
// own times, so that none is stored as a repeat of another.
func (s *session) largeBlock(copies int) (dir string, samples int) {
	var all []storage.Series
	for _, one := range must(realdata.Load(filepath.Join(realdata.Root(), "prometheus", "services"))) {
		for n := range copies {
			samples += len(one.Times)
			all = append(all, &storage.SeriesEntry{
				Lset: labels.NewBuilder(one.Labels).Set("copy", strconv.Itoa(n)).Labels(),
				SampleIteratorFn: func(chunkenc.Iterator) chunkenc.Iterator {
					times := slices.Clone(one.Times)
					for i := range times {
						times[i] += int64(n) * 97
					}
					return chunk.NewIterator(chunk.List(chunk.Samples{Type: chunkenc.ValFloat, Times: times, Floats: one.Values}), nil)
				},
			})
		}
	}
	slices.SortFunc(all, func(a, b storage.Series) int { return labels.Compare(a.Labels(), b.Labels()) })
	dir = must(os.MkdirTemp(s.dir, "blocks"))
	must(migrate.WriteBlock(s.ctx, dir, chunkenc.EncXOR, func() storage.SeriesSet { return &listedSeries{rest: all} }))
	return dir, samples
}

type listedSeries struct {
	storage.SeriesSet
	rest    []storage.Series
	current storage.Series
}

func (l *listedSeries) Next() bool {
	if len(l.rest) == 0 {
		return false
	}
	l.current, l.rest = l.rest[0], l.rest[1:]
	return true
}

func (l *listedSeries) At() storage.Series { return l.current }
func (l *listedSeries) Err() error         { return nil }
