package source

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"strconv"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

const (
	samplesPerRun = 8192
	// maxColumnBytes has room for 50 million values that share no bit.
	maxColumnBytes = 512 << 20
	maxJSONDepth   = 32
)

// column holds numbers in runs of samplesPerRun, each as its change from the one before.
type column struct {
	runs          [][]byte
	length, bytes int
	given         bool
}

func (c *column) reset() {
	if len(c.runs) > 0 {
		c.runs[0] = c.runs[0][:0]
		clear(c.runs[1:])
	}
	*c = column{runs: c.runs[:min(len(c.runs), 1)]}
}

func (c *column) add(change uint64) error {
	at := c.length / samplesPerRun
	if at == len(c.runs) {
		c.runs = append(c.runs, nil)
		if at > 0 {
			c.runs[at-1] = bytes.Clone(c.runs[at-1]) // without its spare room
			c.bytes += len(c.runs[at-1])
		}
	}
	if c.bytes > maxColumnBytes {
		return fmt.Errorf("it has more than %d MiB of numbers; VictoriaMetrics makes shorter lines with max_rows_per_line", maxColumnBytes>>20)
	}
	c.runs[at] = binary.AppendUvarint(c.runs[at], change)
	c.length++
	return nil
}

// jsonLine is an object of VictoriaMetrics's export. Its values come before
// their timestamps, so it is held whole, but packed.
type jsonLine struct {
	scanner       jsonScanner
	labels        labels.Labels
	values, times column
	builder       labels.ScratchBuilder
	series        Series
}

// read takes one object, and returns how many line ends lay before its end.
func (l *jsonLine) read(in *bufio.Reader) (lineEnds int, _ error) {
	s := &l.scanner
	s.in, s.lineEnds = in, 0
	defer s.release()
	l.values.reset()
	l.times.reset()
	hasMetric := false
	err := s.object(func(key string) error {
		switch {
		case key == "metric" && !hasMetric:
			hasMetric = true
			return l.readLabels()
		case key == "values" && !l.values.given:
			return l.readValues()
		case key == "timestamps" && !l.times.given:
			return l.readTimes()
		case key == "metric" || key == "values" || key == "timestamps":
			return fmt.Errorf("it has %q twice", key)
		}
		return s.skip(maxJSONDepth)
	})
	if err == nil && (!hasMetric || !l.values.given) {
		err = errors.New("a key is missing")
	}
	if err != nil {
		err = fmt.Errorf(`it is not an object with "metric", "values" and "timestamps", as VictoriaMetrics exports them: %w`, err)
	}
	return s.lineEnds, err
}

func (l *jsonLine) readLabels() error {
	l.builder.Reset()
	size := 0
	err := l.scanner.object(func(name string) error {
		text, err := l.scanner.text()
		if size += len(name) + len(text) + 1; size > maxSeriesText {
			return errLongSeries
		}
		if text != "" {
			l.builder.Add(name, text)
		}
		return err
	})
	l.builder.Sort()
	l.labels = l.builder.Labels()
	return err
}

// readNumbers fills a column with the changes that parse returns.
func (l *jsonLine) readNumbers(into *column, parse func([]byte) (change uint64, _ error)) error {
	into.given = true
	return l.scanner.list('[', ']', func() error {
		text, err := l.scanner.scalar()
		if err != nil {
			return err
		}
		change, err := parse(text)
		if err != nil {
			return err
		}
		return into.add(change)
	})
}

// readValues reverses the bits, as round numbers differ in their highest ones.
func (l *jsonLine) readValues() error {
	var previous uint64
	return l.readNumbers(&l.values, func(text []byte) (uint64, error) {
		v, err := parseJSONValue(text)
		change := math.Float64bits(v) ^ previous
		previous ^= change
		return bits.Reverse64(change), err
	})
}

func (l *jsonLine) readTimes() error {
	var previous int64
	return l.readNumbers(&l.times, func(text []byte) (uint64, error) {
		t, err := parseJSONTime(text)
		change := t - previous
		previous = t
		return uint64(change), err
	})
}

// stamp gives a timestamp to a line that has one value and none.
func (l *jsonLine) stamp(t int64) {
	if l.times.length == 0 && l.values.length == 1 {
		_ = l.times.add(uint64(t)) // one number always fits
	}
}

// each passes on the samples a run at a time, and lets go of them.
func (l *jsonLine) each(add func(*Series) error) error {
	if l.values.length != l.times.length {
		return fmt.Errorf("it has %d values for %d timestamps", l.values.length, l.times.length)
	}
	var t int64
	var valueBits uint64
	for run := 0; run*samplesPerRun < l.times.length; run++ {
		samples := &l.series.Samples
		samples.Reset()
		l.series.Labels, samples.Type = l.labels, chunkenc.ValFloat
		for times, values := l.times.runs[run], l.values.runs[run]; len(times) > 0; {
			step, timeBytes := binary.Uvarint(times)
			change, valueBytes := binary.Uvarint(values)
			times, values = times[timeBytes:], values[valueBytes:]
			t, valueBits = t+int64(step), valueBits^bits.Reverse64(change)
			samples.Times, samples.Floats = append(samples.Times, t), append(samples.Floats, math.Float64frombits(valueBits))
		}
		if run > 0 { // the first is used again
			l.times.runs[run], l.values.runs[run] = nil, nil
		}
		if err := add(&l.series); err != nil {
			return err
		}
	}
	return nil
}

func parseJSONValue(text []byte) (float64, error) {
	if string(text) == "null" { // the only NaN that VictoriaMetrics keeps
		return math.Float64frombits(value.StaleNaN), nil
	}
	return parseValue(bytes.Trim(text, `"`))
}

func parseJSONTime(text []byte) (int64, error) {
	t, err := strconv.ParseInt(serieskey.View(text), 10, 64)
	if err != nil || math.Abs(float64(t)) >= maxMilliseconds {
		return 0, fmt.Errorf("the timestamp %.40s is not in whole milliseconds", text)
	}
	return t, nil
}
