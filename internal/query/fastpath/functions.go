package fastpath

import (
	"context"
	"math"

	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// absent marks a step without a value. No function yields a stale marker.
var absent = math.Float64frombits(value.StaleNaN)

func isAbsent(v float64) bool { return math.Float64bits(v) == value.StaleNaN }

// kernel computes a function over the windows of one series, as its samples pass by.
type kernel interface {
	// start begins a series. out has a place for each window, and all are absent.
	start(windows summary.Windows, out []float64)
	// add takes the next samples, of which there is at least one.
	add(samples *summary.Thinned)
	// finish follows the last samples, if there were any.
	finish() error
}

// setting is what the kernels of one worker know of their subtree.
type setting struct {
	*subtree
	ctx        context.Context
	maxSamples int
	// reproducible is as in Options.
	reproducible bool
	warnings     annotations.Annotations
	memory       workerMemory
}

// function is a way from the samples of a window to a value.
type function struct {
	need      summary.Need
	newKernel func(*setting) kernel
	// keepsName is set for those that yield a sample as it is.
	keepsName bool
	// seesStale is set if a stale marker ends a series, and is not just left out.
	seesStale     bool
	ignoresValues bool
	wantsCounter  bool
	// holdsWindow is set if the kernel's memory may grow with the length of a window.
	holdsWindow bool
}

var bareSelector = function{need: summary.NeedLast, newKernel: newLatest, keepsName: true, seesStale: true}

var timestampOfSelector = function{need: summary.NeedLast, newKernel: newLatestTime, seesStale: true, ignoresValues: true}

// byPrometheus is a function that Prometheus's own code computes, window by window.
var byPrometheus = function{need: summary.NeedAll, newKernel: newSliding, holdsWindow: true}

var regression = function{need: summary.NeedAll, newKernel: newSlidingRegression, holdsWindow: true}

var functions = map[string]function{
	"last_over_time":    {need: summary.NeedLast, newKernel: newLatest, keepsName: true},
	"present_over_time": {need: summary.NeedLast, newKernel: newPresent, ignoresValues: true},

	"rate":            {need: summary.NeedEdges, newKernel: newEdges(edgeRate), wantsCounter: true, holdsWindow: true},
	"increase":        {need: summary.NeedEdges, newKernel: newEdges(edgeIncrease), wantsCounter: true, holdsWindow: true},
	"delta":           {need: summary.NeedEdges, newKernel: newEdges(edgeDelta)},
	"resets":          {need: summary.NeedEdges, newKernel: newEdges(edgeResets)},
	"changes":         {need: summary.NeedAll, newKernel: newEdges(edgeChanges)},
	"first_over_time": {need: summary.NeedEdges, newKernel: newEdges(edgeFirst), keepsName: true},
	"count_over_time": {need: summary.NeedCount, newKernel: newEdges(edgeCount), ignoresValues: true},
	"irate":           {need: summary.NeedLastTwo, newKernel: newEdges(edgeIrate)},
	"idelta":          {need: summary.NeedLastTwo, newKernel: newEdges(edgeIdelta)},

	"min_over_time": {need: summary.NeedMin, newKernel: newFolding(foldMin)},
	"max_over_time": {need: summary.NeedMax, newKernel: newFolding(foldMax)},
	"sum_over_time": {need: summary.NeedSum, newKernel: newFolding(foldSum)},
	"avg_over_time": {need: summary.NeedSum, newKernel: newFolding(foldAvg)},

	"quantile_over_time":    {need: summary.NeedAll, newKernel: newSlidingQuantile, holdsWindow: true},
	"stddev_over_time":      byPrometheus,
	"stdvar_over_time":      byPrometheus,
	"mad_over_time":         byPrometheus,
	"ts_of_min_over_time":   byPrometheus,
	"ts_of_max_over_time":   byPrometheus,
	"ts_of_first_over_time": byPrometheus,
	"ts_of_last_over_time":  byPrometheus,
	"deriv":                 regression,
	"predict_linear":        regression,
}
