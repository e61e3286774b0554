package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func init() {
	register("rules", "Time to fill the past of real rules, beside promtool.", func(cmd *kingpin.CmdClause) func(*session) {
		dir := cmd.Flag("rules", "Folder with those of sloth and kube-prometheus.").Default("../shared/data/rules").String()
		days := cmd.Flag("days", "Days of data, at a sample a minute.").Default("30").Int()
		nodes := cmd.Flag("nodes", "Nodes with node_exporter.").Default("5").Int()
		withPromtool := cmd.Flag("promtool", "Also run promtool.").Default("true").Bool()
		return func(s *session) {
			sloth := must(filepath.Glob(filepath.Join(must(filepath.Abs(*dir)), "sloth/*.yml")))
			files := append(sloth, filepath.Join(must(filepath.Abs(*dir)), "kube-prometheus/nodeExporter.yml"))
			end := time.Now().Truncate(time.Minute)
			start := end.AddDate(0, 0, -*days)
			inputs := ruleInputs(start, end, *nodes)
			fmt.Printf("%d series over %d days.\n\n| | time | CPU | peak memory |\n|---|--:|--:|--:|\n", len(inputs), *days)
			s.fillRules(files, inputs)
			if *withPromtool {
				s.backfillRules(files, inputs, start, end)
			}
		}
	})
}

// ruleInputs returns the series that the rules read.
func ruleInputs(start, end time.Time, nodes int) (all []realdata.Series) {
	rng := rand.New(rand.NewPCG(1, 1))
	add := func(name string, perMinute int, pairs ...string) {
		s, total := realdata.Series{Labels: labels.FromStrings(append(pairs, "__name__", name)...)}, 0.0
		for t := start.UnixMilli() + 7000; t < end.UnixMilli(); t += 60_000 {
			if !strings.HasSuffix(name, "_bytes") && name != "node_load1" {
				total += float64(rng.IntN(perMinute + 1))
			} else {
				total = float64(perMinute + rng.IntN(perMinute/10+2))
			}
			s.Times, s.Values = append(s.Times, t), append(s.Values, total)
		}
		all = append(all, s)
	}
	for code, perMinute := range map[string]int{"200": 6000, "404": 50, "429": 2, "500": 3} {
		add("http_request_duration_seconds_count", perMinute, "job", "myservice", "code", code)
		add("apiserver_request_total", perMinute, "job", "apiserver", "code", code)
	}
	add("apiserver_request_duration_seconds_count", 6000, "job", "apiserver", "verb", "GET")
	add("apiserver_request_duration_seconds_bucket", 5900, "job", "apiserver", "verb", "GET", "le", "0.4")
	for i := range nodes {
		node := func(name string, perMinute int, pairs ...string) {
			add(name, perMinute, append(pairs, "job", "node-exporter", "instance", "node-"+strconv.Itoa(i))...)
		}
		for cpu := range 4 {
			for _, mode := range []string{"idle", "iowait", "steal", "system", "user"} {
				node("node_cpu_seconds_total", 24, "cpu", strconv.Itoa(cpu), "mode", mode)
			}
		}
		node("node_load1", 2)
		node("node_memory_MemAvailable_bytes", 4<<30)
		node("node_memory_MemTotal_bytes", 16<<30)
		node("node_vmstat_pgmajfault", 10)
		node("node_disk_io_time_seconds_total", 5, "device", "sda")
		node("node_disk_io_time_weighted_seconds_total", 9, "device", "sda")
		for _, name := range []string{"receive_bytes", "transmit_bytes", "receive_drop", "transmit_drop"} {
			node("node_network_"+name+"_total", 1000, "device", "eth0")
		}
	}
	return all
}

func printFill(name string, wall, cpu time.Duration, peak int64) {
	fmt.Printf("| %s | %.1f s | %.1f s | %d MiB |\n", name, wall.Seconds(), cpu.Seconds(), peak>>20)
}

// fillRules counts from a start with the rules until no step is pending.
func (s *session) fillRules(files []string, inputs []realdata.Series) {
	adapter := peers.NewAdapter(s.newDir(), "--config.file=config.yml")
	adapter.Env = []string{"GOMEMLIMIT=921MiB"} // as in a container of 1 GiB
	check(adapter.Configure("config.yml", "{}"))
	s.start(adapter)
	check(client.Write(s.ctx, adapter.URL(), inputs))
	must(client.Admin(s.ctx, adapter.URL(), "compact"))
	check(adapter.Stop())
	check(adapter.Configure("config.yml", "rule_files: ['"+strings.Join(files, "', '")+"']"))
	began := time.Now()
	must(adapter.Start(s.ctx))
	for ; ; time.Sleep(200 * time.Millisecond) {
		metrics := string(must(client.Get(s.ctx, adapter.URL()+"/metrics")))
		if !strings.Contains(metrics, "\ndexor_rule_steps_failed 0\n") {
			check(fmt.Errorf("some steps have failed:\n%s", adapter.Log()))
		}
		if strings.Contains(metrics, "\ndexor_rule_steps_pending 0\n") {
			break
		}
	}
	usage := must(adapter.Usage())
	printFill("dexor-adapter", time.Since(began), usage.CPU, usage.PeakResident)
	adapter.Kill()
}

// backfillRules is one pass of promtool, which leaves the rules that read other rules empty.
func (s *session) backfillRules(files []string, inputs []realdata.Series, start, end time.Time) {
	prometheus := peers.NewPrometheus(s.newDir())
	check(prometheus.Configure("prometheus.yml", "{}"))
	s.start(prometheus)
	check(client.Write(s.ctx, prometheus.URL(), inputs))
	cmd := exec.CommandContext(s.ctx, must(peers.Promtool()), append([]string{
		"tsdb", "create-blocks-from", "rules", "--quiet", "--url=" + prometheus.URL(), "--output-dir=" + s.newDir(),
		"--start=" + start.Format(time.RFC3339), "--end=" + end.Format(time.RFC3339),
	}, files...)...)
	log := must(os.Create(filepath.Join(prometheus.Dir, "promtool.log")))
	defer log.Close()
	cmd.Stderr = log
	before, began := must(prometheus.Usage()), time.Now()
	check(cmd.Run())
	wall, after := time.Since(began), must(prometheus.Usage())
	own := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	printFill("promtool and Prometheus", wall, cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()+after.CPU-before.CPU, own.Maxrss<<10+after.PeakResident)
}
