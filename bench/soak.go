package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const (
	soakSlots   = 1000 // active series; each is replaced once a week
	soakWriters = 2
	stepsPerDay = 144
	stepsPerPod = 7 * stepsPerDay
	soakStep    = 24 * 3600_000 / stepsPerDay
	// A partition settles after hours without writes, which a soak does not have.
	compactEvery = 28 * stepsPerDay
)

// soakData is samples that follow from their place, so that any can be checked.
type soakData struct {
	start int64
	steps int
}

func init() {
	register("soak", "A simulated year with series churn, reads and kill -9.", func(flags *kingpin.CmdClause) func(*session) {
		kills := flags.Flag("kills", "How often to kill the server.").Default("200").Int()
		days := flags.Flag("days", "How much time to simulate.").Default("365").Int()
		return func(s *session) { s.soak(*days, *kills) }
	})
}

func podOf(slot, step int) int { return (step + slot*37) / stepsPerPod }

func soakLabels(slot, pod int) labels.Labels {
	return labels.FromStrings(model.MetricNameLabel, "soak", "slot", fmt.Sprintf("%04d", slot), "pod", fmt.Sprintf("pod-%04d-%d", pod, slot/10))
}

func soakValue(slot, step int) float64 { return float64(slot*step+step*step%(slot+2)) / 100 }

func (d soakData) time(step int) int64 { return d.start + int64(step)*soakStep }

// want returns a slot's series for steps [from, to).
func (d soakData) want(slot, from, to int) (series []realdata.Series) {
	for step := from; step < to; step++ {
		if step == from || podOf(slot, step) != podOf(slot, step-1) {
			series = append(series, realdata.Series{Labels: soakLabels(slot, podOf(slot, step))})
		}
		s := &series[len(series)-1]
		s.Times, s.Values = append(s.Times, d.time(step)), append(s.Values, soakValue(slot, step))
	}
	return series
}

// verify returns readErr if the server could not be asked, and wrong if it answered wrongly.
func (d soakData) verify(ctx context.Context, url string, slot, steps int) (readErr, wrong error) {
	got, err := client.Read(ctx, url, client.Modes[slot%2], d.start, d.time(steps)-1, labels.MustNewMatcher(labels.MatchEqual, "slot", fmt.Sprintf("%04d", slot)))
	if refusal, answered := errors.AsType[*client.StatusError](err); answered && refusal.Status != http.StatusServiceUnavailable {
		return nil, err
	} else if err != nil {
		return err, nil
	}
	return nil, realdata.Diff(d.want(slot, 0, steps), got)
}

// write sends every soakWriters-th slot, step by step. Like Prometheus it
// repeats a request until it is acknowledged, and never afterwards.
func (d soakData) write(ctx context.Context, url string, first int, acknowledged *atomic.Int64) error {
	var request client.Request
	keys := make([][]byte, soakSlots)
	for step := range d.steps {
		for slot := first; slot < soakSlots; slot += soakWriters {
			if step == 0 || podOf(slot, step) != podOf(slot, step-1) {
				keys[slot] = serieskey.Append(nil, soakLabels(slot, podOf(slot, step)))
			}
			request.Add(keys[slot], []int64{d.time(step)}, []float64{soakValue(slot, step)})
		}
		for body := request.Take(); client.Send(ctx, url, body) != nil; time.Sleep(5 * time.Millisecond) {
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
		acknowledged.Store(int64(step + 1))
	}
	return nil
}

// life is one run of the server, between two kills.
type life struct {
	startUp time.Duration
	peers.Usage
}

func (s *session) soak(days, kills int) {
	d := soakData{time.Now().AddDate(0, 0, -days).UnixMilli(), days * stepsPerDay}
	server := peers.NewAdapter(s.newDir(), "--config.file=config.yml")
	// Small, so that many kills land in a flush or a merge, and the cache is soon full.
	check(server.Configure("config.yml", "storage: {flush_size: 1MiB, cache_size: 16MiB}"))
	s.start(server)
	var acknowledged [soakWriters]atomic.Int64
	var reads atomic.Int64
	var killing sync.Mutex
	done := func() int { return int(min(acknowledged[0].Load(), acknowledged[1].Load())) }
	work, ctx := errgroup.WithContext(s.ctx)
	for w := range acknowledged {
		work.Go(func() error { return d.write(ctx, server.URL(), w, &acknowledged[w]) })
	}
	work.Go(func() error {
		for compacted := 0; done() < d.steps && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if readErr, wrong := d.verify(ctx, server.URL(), rand.IntN(soakSlots), done()); wrong != nil {
				return wrong
			} else if readErr == nil {
				reads.Add(1)
			}
			if done() >= compacted+compactEvery {
				compacted = done()
				// A kill may cut it short. Real months have time enough to finish.
				if _, err := client.Admin(ctx, server.URL(), "compact"); err != nil {
					killing.Lock()
					_, err = client.Admin(ctx, server.URL(), "compact")
					if killing.Unlock(); err != nil {
						return err
					}
				}
			}
		}
		return nil
	})
	var lives []life
	for kill := 0; kill < kills && ctx.Err() == nil; kill++ {
		for due := (kill*d.steps + rand.IntN(d.steps)) / kills; done() < due && ctx.Err() == nil; {
			time.Sleep(time.Millisecond)
		}
		killing.Lock()
		usage := must(server.Usage())
		server.Kill()
		lives = append(lives, life{must(server.Start(s.ctx)), usage})
		killing.Unlock()
	}
	check(work.Wait())
	for slot := range soakSlots {
		check(errors.Join(d.verify(s.ctx, server.URL(), slot, d.steps)))
	}
	check(server.Stop())
	must(peers.Adapter.Run(s.ctx, "verify", "--storage.path", server.Data()))
	fmt.Printf("%d days, %d samples, %d kills, %d reads checked meanwhile. Every acknowledged sample read back.\n\n", days, d.steps*soakSlots, len(lives), reads.Load())
	printLives(lives)
}

func printLives(lives []life) {
	fmt.Println("| kills | median start-up | highest memory | most open files |\n|---|--:|--:|--:|")
	first := 1
	for part := range slices.Chunk(lives, max((len(lives)+3)/4, 1)) {
		var startUps []time.Duration
		var memory int64
		var files int
		for _, l := range part {
			startUps, memory, files = append(startUps, l.startUp), max(memory, l.PeakResident), max(files, l.OpenFiles)
		}
		fmt.Printf("| %d to %d | %.0f ms | %.0f MiB | %d |\n", first, first+len(part)-1, quantile(startUps, 0.5), mebibytes(memory), files)
		first += len(part)
	}
}
