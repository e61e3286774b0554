package fastpath

import (
	"errors"
	"math"
	"sync"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/dexor-adapter/dexor-adapter/internal/store/overlay"
	"github.com/dexor-adapter/dexor-adapter/internal/store/summary"
)

// worker runs kernels over series, on one goroutine.
type worker struct {
	*setting
	scanner overlay.Scanner
	lanes   []*lane
	fresh   summary.Thinned
	// What it has read, for the Counters.
	samples, summarised int64
}

// lane is one series on its way through a kernel.
type lane struct {
	scan   overlay.Scan
	kernel kernel
	// native takes over from kernel once a histogram has been met, and answers into histograms too.
	native     nativeKernel
	histograms []*histogram.FloatHistogram
	series     *batchSeries
	out        []float64
	// reached is the time of its last sample so far.
	reached int64
	fed     bool
}

var workers = sync.Pool{New: func() any { return new(worker) }}

func getWorker(s *setting) *worker {
	w := workers.Get().(*worker)
	w.setting, w.samples, w.summarised = s, 0, 0
	return w
}

func (w *worker) release() {
	w.scanner.Release()
	for _, l := range w.lanes {
		if l.kernel != nil {
			l.scan.Release()
			l.kernel, l.native, l.histograms, l.series, l.out = nil, nil, nil, nil, nil
		}
	}
	w.setting = nil
	workers.Put(w)
}

// run does a task, with so many series abreast.
func (w *worker) run(t task, abreast int) error {
	b, windows := t.batch, w.windows.Slice(t.fromStep, t.toStep)
	for len(w.lanes) < min(abreast, len(b.series)) {
		w.lanes = append(w.lanes, new(lane))
	}
	for first := t.fromSeries; first < t.toSeries; first += abreast {
		lanes := w.lanes[:min(abreast, t.toSeries-first)]
		for i, l := range lanes {
			if l.kernel == nil {
				l.kernel = w.function.newKernel(w.setting)
			}
			l.series, l.out = &b.series[first+i], b.row(first + i)[t.fromStep:t.toStep]
			w.open(l, windows, w.need())
		}
		if err := w.drive(lanes, windows); err != nil {
			return err
		}
		for _, l := range lanes {
			b.keepHistograms(l.series, t.fromStep, l.histograms)
		}
	}
	return nil
}

func (w *worker) need() summary.Need {
	if w.reproducible && w.function.need == summary.NeedSum {
		return summary.NeedAll // the sum of an interval has been rounded
	}
	return w.function.need
}

func (w *worker) open(l *lane, windows summary.Windows, need summary.Need) {
	l.out[0] = absent
	for filled := 1; filled < len(l.out); filled *= 2 {
		copy(l.out[filled:], l.out[:filled])
	}
	l.scan.Reset(&w.scanner, l.series.parts, windows, need)
	l.kernel.start(windows, l.out)
	l.reached, l.fed, l.native, l.histograms = math.MinInt64, false, nil, nil
}

// done is what a lane has reached when its series has ended.
const done = math.MaxInt64

// drive moves lanes through time together. Neighbouring series are stored as
// differences from each other, and share timestamps, so each finds what it
// needs freshly decoded.
func (w *worker) drive(lanes []*lane, windows summary.Windows) error {
	const stride = 4 * 3600 * 1000
	for horizon := int64(math.MinInt64); ; {
		slowest := int64(done)
		for _, l := range lanes {
			for l.reached <= horizon && l.reached != done {
				if err := w.advance(l, windows); err != nil {
					return err
				}
			}
			slowest = min(slowest, l.reached)
		}
		if slowest == done {
			return nil
		}
		horizon = slowest + stride
		if err := w.ctx.Err(); err != nil {
			return err
		}
	}
}

// advance takes a lane's next samples through its kernel.
func (w *worker) advance(l *lane, windows summary.Windows) error {
	next, err := l.scan.Next()
	switch {
	case err != nil:
		return readError{err}
	case next == nil:
		return w.finish(l, windows)
	case next.IsNative && l.native == nil && !w.takesHistograms():
		if restarted, err := w.turnNative(l, windows); restarted || err != nil {
			return err
		}
	}
	if next.Native != nil {
		if err := w.holdChunk(next.Native); err != nil {
			return err
		}
	}
	samples := &next.Thinned
	n := len(samples.Times)
	l.reached = samples.Times[n-1]
	if samples.Ranks != nil {
		w.summarised += samples.Ranks[n-1] + 1
	} else {
		w.samples += int64(n)
	}
	if l.native != nil {
		return w.retryUnusual(l, windows, l.native.add(next))
	}
	if samples.Ranks == nil {
		samples = w.withoutStale(samples)
	}
	if len(samples.Times) > 0 {
		l.kernel.add(samples)
		l.fed = true
	}
	return nil
}

// turnNative gives a lane that has met a histogram a kernel for those. It reports
// whether the series must be read again from its start.
func (w *worker) turnNative(l *lane, windows summary.Windows) (restarted bool, _ error) {
	switch {
	case w.onlyFloats || w.skipsBuckets && !w.function.wantsCounter:
		return false, errUnsure
	case w.function.wantsCounter && !l.fed:
		l.native = &nativeRate{setting: w.setting, nativeOutput: l.nativeOutput(windows)}
		return false, nil
	case w.function.seesStale:
		w.open(l, windows, summary.NeedAll)
		l.native = &nativeLatest{nativeOutput: l.nativeOutput(windows)}
		return true, nil
	}
	return true, w.retryUnusual(l, windows, errUnusual)
}

// retryUnusual starts a series again, for Prometheus's function, if err asks for that.
func (w *worker) retryUnusual(l *lane, windows summary.Windows, err error) error {
	if !errors.Is(err, errUnusual) {
		return err
	}
	if w.skipsBuckets {
		return errUnsure
	}
	w.open(l, windows, summary.NeedAll)
	l.native = newNativeSliding(w.setting, l.series.labels, l.nativeOutput(windows))
	return nil
}

func (l *lane) nativeOutput(windows summary.Windows) nativeOutput {
	l.histograms = make([]*histogram.FloatHistogram, len(l.out))
	return nativeOutput{windows, l.out, l.histograms}
}

func (w *worker) withoutStale(samples *summary.Thinned) *summary.Thinned {
	if w.function.seesStale || !hasAbsent(samples.Values) {
		return samples
	}
	w.fresh.Times, w.fresh.Values = w.fresh.Times[:0], w.fresh.Values[:0]
	for i, v := range samples.Values {
		if !isAbsent(v) {
			w.fresh.Times, w.fresh.Values = append(w.fresh.Times, samples.Times[i]), append(w.fresh.Values, v)
		}
	}
	return &w.fresh
}

// hasAbsent is a loop of its own, as slices.ContainsFunc would make a call for each sample.
func hasAbsent(values []float64) bool {
	for _, v := range values {
		if isAbsent(v) {
			return true
		}
	}
	return false
}

func (w *worker) finish(l *lane, windows summary.Windows) error {
	l.reached = done
	if l.native != nil {
		return w.retryUnusual(l, windows, l.native.finish())
	}
	if !l.fed {
		return nil
	}
	err := l.kernel.finish()
	if errors.Is(err, errOrderMatters) {
		again := &lane{kernel: newSliding(w.setting), series: l.series, out: l.out}
		w.open(again, windows, summary.NeedAll)
		return w.drive([]*lane{again}, windows)
	}
	return err
}
