package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"golang.org/x/text/transform"

	"github.com/dexor-adapter/dexor-adapter/chunk"
)

// fileReader reads a file of any Format, line by line.
type fileReader struct {
	name    string
	lines   *lineReader
	options *Options
	sink    Sink
	format  Format
	// latest is the last timestamp that gets no warning.
	latest                  int64
	sawSample, warnedOfUnit bool

	text      textState
	gathering gathering
	json      jsonLine
}

// sinkError tells a failure to store from a fault of the line at hand.
type sinkError struct{ error }

func readLines(ctx context.Context, name string, file *File, options *Options, sink Sink) error {
	start, toUTF8 := file.start()
	if bytes.IndexByte(start, 0) >= 0 {
		return errors.New("this is not a text file; for Prometheus's data give the directory of a block or of all blocks, and unpack an archive first")
	}
	r := &fileReader{
		name: name, lines: newLineReader(transform.NewReader(file, toUTF8)),
		options: options, sink: sink, format: options.Format, latest: options.Rules.Latest(),
	}
	if bytes.IndexByte(start, '\n') < 0 && bytes.IndexByte(start, '\r') >= 0 {
		r.lines.ending = '\r'
	}
	for ctx.Err() == nil {
		err := r.takeNext()
		if errors.Is(err, io.EOF) {
			return r.finish()
		}
		if failure, ok := errors.AsType[sinkError](err); ok {
			return failure.error
		} else if errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("line %d: the compressed file is cut short", r.lines.number)
		} else if err != nil && r.lines.unended {
			return fmt.Errorf("line %d: %.400s; it has no line end, so the file may be cut short", r.lines.number, err.Error())
		} else if err != nil {
			return fmt.Errorf("line %d: %.400s", r.lines.number, err.Error())
		}
		if r.lines.number%1024 == 0 || r.format == JSONLines {
			sink.Progress(file.packed.bytes)
		}
	}
	return ctx.Err()
}

var jsonStart = regexp.MustCompile(`^\{\s*"[^"]*"\s*:`)

// takeNext returns io.EOF after the last line.
func (r *fileReader) takeNext() error {
	if r.format == JSONLines || r.format == "" && !r.sawSample {
		if start := r.lines.peek(); jsonStart.Match(start) || r.format == JSONLines && bytes.HasPrefix(start, []byte("{")) {
			r.format, r.sawSample = JSONLines, true
			return r.takeJSON()
		} else if bytes.HasPrefix(start, []byte("[")) {
			r.lines.number++
			return errors.New("a JSON array is not one of the formats: VictoriaMetrics's export has one object a line")
		}
	}
	line, err := r.lines.next()
	switch {
	case err != nil || len(line) == 0:
		return err
	case line[0] == '#':
		return r.takeComment(line)
	case r.format == JSONLines:
		return fmt.Errorf("%.40q is not an object, as VictoriaMetrics exports them", line)
	}
	return r.takeSample(line)
}

func (r *fileReader) takeJSON() error {
	r.lines.number++
	lineEnds, err := r.json.read(r.lines.in)
	r.lines.number += lineEnds
	if err != nil {
		return err
	}
	if !r.json.times.given && r.options.Timestamp == nil {
		return errors.New(`it has no "timestamps": give the time of such lines with --timestamp`)
	} else if r.options.Timestamp != nil {
		r.json.stamp(*r.options.Timestamp)
	}
	err = r.json.each(func(s *Series) error {
		for _, t := range s.Samples.Times {
			if err := r.checkUnit(t); err != nil {
				return err
			}
			r.checkTime(t)
		}
		if err := r.sink.Add(s); err != nil {
			return sinkError{err}
		}
		return nil
	})
	if err == nil {
		r.lines.number-- // the rest of the line is still to be read
	}
	return err
}

func (r *fileReader) checkTime(t int64) {
	if t > r.latest && r.options.overlaps(t, t) {
		r.latest = 1<<63 - 1
		r.options.warnf("%s: line %d: the sample is in the future, at %s, further than limits.max_future allows",
			r.name, r.lines.number, time.UnixMilli(t).UTC().Format(time.RFC3339))
	}
}

func (r *fileReader) finish() error {
	switch {
	case r.format == OpenMetrics && !r.text.ended:
		return fmt.Errorf("OpenMetrics text must end with the line %q, and this does not: it is cut short. "+
			"If it is whole and its timestamps are milliseconds after all, set --format=%s", endLine, PrometheusText)
	case !r.sawSample:
		return errors.New("it holds no sample")
	}
	r.endFamily()
	return r.gathering.flush(r.sink)
}

// A gathering is passed on at this many samples, or bytes of series.
const (
	gatheredSamples = 1 << 20
	gatheredBytes   = 32 << 20
	gatheredCost    = 300
)

// gathering sorts single samples by series, so that each series is parsed once.
type gathering struct {
	byText         map[string]*Series
	order          []*Series
	samples, bytes int
}

func (g *gathering) begin(text []byte, ls labels.Labels) *Series {
	if g.byText == nil {
		g.byText = map[string]*Series{}
	}
	s := &Series{Labels: ls, Samples: chunk.Samples{Type: chunkenc.ValFloat}}
	g.byText[string(text)] = s
	g.order = append(g.order, s)
	g.bytes += gatheredCost + 2*len(text)
	return s
}

func (g *gathering) add(s *Series, t int64, v float64) {
	s.Samples.Times = append(s.Samples.Times, t)
	s.Samples.Floats = append(s.Samples.Floats, v)
	g.samples++
}

func (g *gathering) isFull() bool { return g.samples >= gatheredSamples || g.bytes >= gatheredBytes }

func (g *gathering) flush(sink Sink) error {
	for _, s := range g.order {
		if err := sink.Add(s); err != nil {
			return err
		}
	}
	*g = gathering{}
	return nil
}
