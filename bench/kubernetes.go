package main

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const clusterInterval = time.Minute

type clusterRun struct {
	*speedRun
	cluster       *realdata.Cluster
	nodes         int
	span, podLife time.Duration
	start         time.Time
	only          []string
}

func init() {
	register("kubernetes", "Memory, CPU and queries of a fleet with Kubernetes's labels, whose pods come and go.", func(flags *kingpin.CmdClause) func(*session) {
		r := &clusterRun{}
		flags.Flag("nodes", "How many nodes it has, of 5,801 series each.").Default("81").IntVar(&r.nodes)
		flags.Flag("span", "How long it is scraped, once a minute.").Default("1h").DurationVar(&r.span)
		flags.Flag("pod-life", "How long a pod lives.").Default("4h").DurationVar(&r.podLife)
		flags.Flag("only", "Run only these servers.").EnumsVar(&r.only, contenderNames[:]...)
		return func(s *session) {
			if r.nodes < 1 || r.span < 5*clusterInterval || r.podLife < clusterInterval {
				check(errors.New("it takes at least --nodes 1, --span 5m and --pod-life 1m"))
			}
			r.speedRun = &speedRun{session: s, chart: barChart{title: "A Kubernetes fleet; shorter is better"}}
			r.cluster = must(realdata.LoadCluster(filepath.Join(realdata.Root(), "kubernetes")))
			r.start = time.Now().Add(-r.span - 5*time.Minute).Truncate(time.Minute)
			r.compare()
			s.draw(r.chart)
		}
	})
}

// workload is series that begin and end together: a pod's, a node's or the control plane's.
type workload struct {
	source []realdata.Scraped
	node   string
	// age is the share of a life that a pod has behind it at the start. Others have none.
	age        float64
	isPod      bool
	generation int
	series     []movingSeries
}

// movingSeries makes values from the one that was scraped. Counters rise
// unevenly, by about as much an hour; memory wanders in pages; the rest stays.
type movingSeries struct {
	key             []byte
	scraped, value  float64
	rises, isMemory bool
}

func (w *workload) renew(generation int) {
	w.generation, w.series = generation, nil
	for _, s := range realdata.Placed(w.source, w.node, generation) {
		name := s.Labels.Get("__name__")
		rises := slices.ContainsFunc([]string{"_total", "_count", "_sum", "_bucket"}, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
		w.series = append(w.series, movingSeries{serieskey.Append(nil, s.Labels), s.Value, s.Value, rises, strings.HasPrefix(name, "container_memory_") && s.Value > 1<<20})
	}
}

func (s *movingSeries) move(load float64) {
	const page = 4096
	switch rise := s.scraped * load * clusterInterval.Hours(); {
	case s.rises && s.scraped == math.Trunc(s.scraped):
		s.value += math.Round(rise)
	case s.rises:
		s.value = math.Round((s.value+rise)*1e6) / 1e6
	case s.isMemory:
		s.value = s.scraped + page*math.Round(64*load)
	}
}

func (r *clusterRun) newWorkloads() []*workload {
	all, random := []*workload{{source: r.cluster.ControlPlane, node: "control-plane"}}, rand.New(rand.NewPCG(1, 1))
	for n := range r.nodes {
		node := fmt.Sprintf("node-%04d", n)
		all = append(all, &workload{source: r.cluster.Node, node: node})
		for _, pod := range r.cluster.Pods {
			all = append(all, &workload{source: pod, node: node, isPod: true, age: random.Float64()})
		}
	}
	return all
}

// sendScrape sends the share of a scrape that one connection has.
func (r *clusterRun) sendScrape(all []*workload, connection int, since time.Duration, url string) error {
	var request client.Request
	random := rand.New(rand.NewPCG(uint64(since), uint64(connection)))
	for i := connection; i < len(all); i += connections {
		w, generation := all[i], 1
		if w.isPod {
			generation += int(w.age + float64(since)/float64(r.podLife))
		}
		if generation != w.generation {
			w.renew(generation)
		}
		// cAdvisor stamps each container with the uneven time at which it looked.
		times, load := []int64{r.start.Add(since).UnixMilli() - random.Int64N(15_000)}, 2*random.Float64()
		for s := range w.series {
			if request.Samples == requestSamples {
				if err := r.sendPatiently(url, request.Take()); err != nil {
					return err
				}
			}
			w.series[s].move(load)
			request.Add(w.series[s].key, times, []float64{w.series[s].value})
		}
	}
	return r.sendPatiently(url, request.Take())
}

// clusterRequests are those of a dashboard.
var clusterRequests = []struct{ route, parameter, text string }{
	{"query_range", "query", `topk(10, rate(container_network_receive_bytes_total[5m]))`},
	{"query_range", "query", `sum by (namespace) (rate(container_cpu_usage_seconds_total[5m]))`},
	{"query_range", "query", `sum by (node) (container_memory_working_set_bytes * on (pod) group_left (node) kube_pod_info)`},
	{"label/pod/values", "match[]", `kube_pod_info`},
	{"series", "match[]", `{job="cadvisor"}`},
}

type clusterResult struct {
	series                        int
	cpu, writingMiB, answeringMiB float64
	milliseconds                  []float64
}

func (r *clusterRun) measure(server *peers.Server) (result clusterResult) {
	defer server.Kill()
	all, before, scrapes := r.newWorkloads(), must(server.Usage()), int(r.span/clusterInterval)+1
	for scrape := range scrapes {
		var sending errgroup.Group
		for connection := range connections {
			sending.Go(func() error {
				return r.sendScrape(all, connection, time.Duration(scrape)*clusterInterval, server.URL())
			})
		}
		check(sending.Wait())
	}
	for _, w := range all {
		result.series += len(w.series)
	}
	after := settle(server)
	result.cpu, result.writingMiB = float64((after.CPU-before.CPU).Microseconds())/float64(result.series*scrapes), mebibytes(after.PeakResident)
	for _, request := range clusterRequests {
		form := url.Values{request.parameter: {request.text}, "start": {fmt.Sprint(r.start.Unix())}, "end": {fmt.Sprint(r.start.Add(r.span).Unix())}, "step": {"15"}, "nocache": {"1"}}
		result.milliseconds = append(result.milliseconds, r.answerCPU(server, "/api/v1/"+request.route+"?"+form.Encode()))
	}
	result.answeringMiB = mebibytes(must(server.Usage()).PeakResident)
	return result
}

// answerCPU returns the server's milliseconds of CPU for a request, or 0 if it refuses.
func (r *clusterRun) answerCPU(server *peers.Server, path string) float64 {
	const rounds = 3
	before := must(server.Usage())
	for range rounds {
		answer, err := client.Get(r.ctx, server.URL()+path)
		if _, refused := errors.AsType[*client.StatusError](err); refused {
			progress("    %s: %v", path, err)
			return 0
		}
		check(err)
		if !bytes.Contains(answer, []byte(`[{`)) && !bytes.Contains(answer, []byte(`"data":["`)) {
			check(fmt.Errorf("%s has an empty answer: %.300s", path, answer))
		}
	}
	// CPU time is counted in ticks, and less than one must not look like a refusal.
	return max(float64((must(server.Usage()).CPU-before.CPU).Milliseconds())/rounds, 1)
}

func (r *clusterRun) compare() {
	var cpu, writing, answering figures
	requests, series := make([]figures, len(clusterRequests)), 0
	for c, name := range contenderNames {
		if len(r.only) > 0 && !slices.Contains(r.only, name) {
			continue
		}
		result := r.measure(r.startContender(c))
		series, cpu[c], writing[c], answering[c] = result.series, result.cpu, result.writingMiB, result.answeringMiB
		for i, took := range result.milliseconds {
			requests[i][c] = took
		}
	}
	printTableHead()
	r.row("CPU a sample", "%.2f µs", cpu, true)
	r.row("peak memory of the writes", "%.0f MiB", writing, true)
	r.row("peak memory with the requests below", "%.0f MiB", answering, true)
	for i, request := range clusterRequests {
		r.row(fmt.Sprintf("CPU for %s of `%s`", request.route, request.text), "%.0f ms", requests[i], false)
	}
	fmt.Printf("\n%d active series. An empty cell is a refusal, or a server that was not run.\n", series)
}
