package peers

// Vmctl is for benchmarks only. It has a module of its own, as it needs Prometheus's.
var Vmctl = built("tools/vmctl", "github.com/VictoriaMetrics/VictoriaMetrics/app/vmctl", "", "0")
