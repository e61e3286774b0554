package realdata

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// Containers generates what no public set offers: cAdvisor metrics of
// containers that come and go. Each has about 50 series that share 14 long
// labels and the container's own uneven timestamps. Half the samples are constant.
func Containers(seed uint64, containers int) []Series {
	rng := rand.New(rand.NewPCG(seed, 0))
	var all []Series
	for range containers {
		all = append(all, containerSeries(rng)...)
	}
	slices.SortFunc(all, func(a, b Series) int { return labels.Compare(a.Labels, b.Labels) })
	return all
}

func randomText(rng *rand.Rand, alphabet string, n int) string {
	var b strings.Builder
	for range n {
		b.WriteByte(alphabet[rng.IntN(len(alphabet))])
	}
	return b.String()
}

func containerLabels(rng *rand.Rand) labels.Labels {
	hex := func(n int) string { return randomText(rng, "0123456789abcdef", n) }
	app := rng.IntN(25)
	name, namespace := fmt.Sprintf("service-%c%d", 'a'+app, app*7), fmt.Sprintf("team-%d", app%6)
	pod := fmt.Sprintf("%s-%x-%s", name, uint32(app+1)*2654435761, randomText(rng, "bcdfghjklmnpqrstvwxz2456789", 5))
	uid := strings.Join([]string{hex(8), hex(4), hex(4), hex(4), hex(12)}, "-")
	return labels.FromStrings(
		"container", name, "namespace", namespace, "pod", pod, "job", "kubernetes-cadvisor",
		"instance", fmt.Sprintf("worker-%d.cluster.example:10250", rng.IntN(8)),
		"id", fmt.Sprintf("/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod%s.slice/docker-%s.scope", strings.ReplaceAll(uid, "-", "_"), hex(64)),
		"image", fmt.Sprintf("registry.example/%s/%s:1.%d.0", namespace, name, app),
		"name", fmt.Sprintf("k8s_%s_%s_%s_%s_0", name, pod, namespace, uid),
		"container_label_io_kubernetes_container_name", name,
		"container_label_io_kubernetes_docker_type", "container",
		"container_label_io_kubernetes_pod_name", pod,
		"container_label_io_kubernetes_pod_namespace", namespace,
		"container_label_io_kubernetes_pod_uid", uid,
		"container_label_io_kubernetes_sandbox_id", hex(64),
	)
}

func containerSeries(rng *rand.Rand) (all []Series) {
	shared := labels.NewBuilder(containerLabels(rng))
	times := make([]int64, 90+rng.IntN(250))
	t := int64(1_700_000_000_000) + rng.Int64N(12*3600_000)
	for i := range times {
		t += 10_000 + rng.Int64N(10_000)
		times[i] = t
	}
	add := func(metric string, value func(i int) float64, extra ...string) []float64 {
		b := labels.NewBuilder(shared.Labels()).Set(model.MetricNameLabel, "container_"+metric)
		for pair := range slices.Chunk(extra, 2) {
			b.Set(pair[0], pair[1])
		}
		values := make([]float64, len(times))
		for i := range values {
			values[i] = value(i)
		}
		all = append(all, Series{b.Labels(), times, values})
		return values
	}
	constant := func(v float64) func(int) float64 { return func(int) float64 { return v } }
	// counter grows by about rate units a second, in the given share of intervals.
	counter := func(rate, busy, unitsPerOne float64) func(int) float64 {
		var total float64
		return func(i int) float64 {
			if i > 0 && rng.Float64() < busy {
				total += math.Round(rate * float64(times[i]-times[i-1]) / 1000 * math.Exp(rng.NormFloat64()/4))
			}
			return total / unitsPerOne
		}
	}
	pages := func(busy float64) func(int) float64 {
		n := float64(1000 + rng.IntN(100_000))
		return func(int) float64 {
			if rng.Float64() < busy {
				n = math.Abs(n + math.Round(rng.NormFloat64()*40))
			}
			return n * 4096
		}
	}
	load := math.Exp(rng.NormFloat64())
	add("cpu_usage_seconds_total", counter(2e7*load, 1, 1e9), "cpu", "total")
	add("cpu_user_seconds_total", counter(1.5*load, 1, 100))
	add("cpu_system_seconds_total", counter(0.5*load, 1, 100))
	add("cpu_cfs_periods_total", counter(6, 1, 1))
	add("cpu_cfs_throttled_periods_total", counter(0.2, 0.1, 1))
	add("cpu_cfs_throttled_seconds_total", counter(1e6, 0.1, 1e9))
	add("last_seen", func(i int) float64 { return float64(times[i] / 1000) })
	for _, metric := range []string{"memory_usage_bytes", "memory_working_set_bytes", "memory_rss"} {
		add(metric, pages(0.7))
	}
	for _, metric := range []string{"memory_cache", "memory_max_usage_bytes", "memory_mapped_file", "fs_usage_bytes"} {
		add(metric, pages(0.05))
	}
	faults := add("memory_failures_total", counter(30*load, 0.8, 1), "failure_type", "pgfault", "scope", "container")
	add("memory_failures_total", func(i int) float64 { return faults[i] }, "failure_type", "pgfault", "scope", "hierarchy")
	for _, direction := range []string{"receive", "transmit"} {
		add("network_"+direction+"_bytes_total", counter(4000*load, 1, 1), "interface", "eth0")
		add("network_"+direction+"_packets_total", counter(12*load, 1, 1), "interface", "eth0")
		add("network_"+direction+"_errors_total", constant(0), "interface", "eth0")
		add("network_"+direction+"_packets_dropped_total", constant(0), "interface", "eth0")
	}
	for _, metric := range []string{"fs_reads_total", "fs_writes_total", "fs_writes_bytes_total", "sockets"} {
		add(metric, counter(1, 0.2, 1), "device", "/dev/nvme0n1")
	}
	for _, metric := range []string{"fs_io_current", "fs_io_time_seconds_total", "fs_reads_merged_total", "fs_sector_reads_total", "fs_inodes_free"} {
		add(metric, constant(0), "device", "/dev/nvme0n1")
	}
	for _, state := range []string{"iowaiting", "running", "sleeping", "stopped", "uninterruptible"} {
		add("tasks_state", constant(0), "state", state)
	}
	for _, metric := range []string{"memory_swap", "memory_failcnt", "oom_events_total", "cpu_load_average_10s", "spec_memory_reservation_limit_bytes"} {
		add(metric, constant(0))
	}
	add("spec_cpu_period", constant(100_000))
	add("spec_cpu_shares", constant(float64(102*(1+rng.IntN(10)))))
	add("spec_memory_limit_bytes", constant(float64(int64(128<<20)<<rng.IntN(5))))
	add("start_time_seconds", constant(float64(times[0]/1000)))
	add("threads", constant(float64(4+rng.IntN(40))))
	return all
}
