package fastpath

import "github.com/dexor-adapter/dexor-adapter/internal/store/summary"

// latest yields the last sample of each window. A stale marker so becomes absent.
type latest struct {
	windows summary.Windows
	out     []float64
	next    int // the first window without its answer
	stride  int // as a seeker has it
	started bool
	last    sample
}

func newLatest(*setting) kernel { return new(latest) }

func (k *latest) start(windows summary.Windows, out []float64) {
	*k = latest{windows: windows, out: out, stride: k.stride}
}

func (k *latest) add(samples *summary.Thinned) {
	times, values := samples.Times, samples.Values[:len(samples.Times)]
	k.answerBefore(times[0])
	w, out, lastTime := k.windows, k.out, times[len(times)-1]
	i, at := k.next, 0
	for end := w.End(i); i < len(out) && end < lastTime; i, end = i+1, end+w.Step {
		if isCut(times, at+k.stride, end) {
			at += k.stride
		} else {
			at, k.stride = search(times, end, at, k.stride)
		}
		if times[at-1] > end-w.Length {
			out[i] = values[at-1]
		}
	}
	k.next, k.started, k.last = i, true, sample{time: lastTime, value: values[len(values)-1]}
}

// answerBefore answers the windows that end before t from the last sample so far.
func (k *latest) answerBefore(t int64) {
	stop := max(k.next, k.windows.EndingFrom(t))
	for i := k.next; k.started && i < stop && k.windows.Start(i) < k.last.time; i++ {
		k.out[i] = k.last.value
	}
	k.next = stop
}

func (k *latest) finish() error {
	k.answerBefore(summary.MaxTime)
	return nil
}

// present yields 1 for each window with a sample.
type present struct{ latest }

func newPresent(*setting) kernel { return new(present) }

func (k *present) finish() error {
	k.answerBefore(summary.MaxTime)
	for i, v := range k.out {
		if !isAbsent(v) {
			k.out[i] = 1
		}
	}
	return nil
}

// latestTime yields the time of the last sample of each window, in seconds.
type latestTime struct {
	latest
	seconds summary.Thinned
}

func newLatestTime(*setting) kernel { return new(latestTime) }

func (k *latestTime) add(samples *summary.Thinned) {
	seconds := append(k.seconds.Values[:0], samples.Values...)
	for i, t := range samples.Times {
		if !isAbsent(seconds[i]) {
			seconds[i] = float64(t) / 1000
		}
	}
	k.seconds.Times, k.seconds.Values = samples.Times, seconds
	k.latest.add(&k.seconds)
}
