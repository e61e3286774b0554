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
	latest int64

	text      textState
	gathering gathering
	json      Series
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
		line, err := r.lines.next()
		if errors.Is(err, io.EOF) {
			return r.finish()
		}
		if err == nil {
			err = r.take(line)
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

func (r *fileReader) take(line []byte) error {
	switch {
	case len(line) == 0:
		return nil
	case line[0] == '#':
		return r.takeComment(line)
	case r.format == "" && jsonStart.Match(line):
		r.format = JSONLines
	case r.format == "" && line[0] == '[':
		return errors.New("a JSON array is not one of the formats: VictoriaMetrics's export has one object a line")
	}
	if r.format == JSONLines {
		return r.takeJSON(line)
	}
	return r.takeSample(line)
}

func (r *fileReader) takeJSON(line []byte) error {
	if err := parseJSONLine(line, &r.json); err != nil {
		return err
	}
	if err := r.checkLabels(r.json.Labels); err != nil {
		return err
	}
	for _, t := range r.json.Samples.Times {
		if r.options.Format == "" && 1e9 <= t && t < 1e10 {
			return fmt.Errorf("the timestamp %d is in January to April 1970, so it is likely not in milliseconds; if it is, set --format=%s", t, JSONLines)
		}
		r.checkTime(t)
	}
	if err := r.sink.Add(&r.json); err != nil {
		return sinkError{err}
	}
	return nil
}

// checkLabels lets a series pass that the selection leaves out, so that there is a way around it.
func (r *fileReader) checkLabels(ls labels.Labels) error {
	if !r.sink.Wants(ls) {
		return nil
	}
	return r.options.Rules.Labels(ls)
}

func (r *fileReader) checkTime(t int64) {
	if t > r.latest && r.options.overlaps(t, t) {
		r.latest = 1<<63 - 1
		r.options.warnf("%s: line %d: the sample is in the future, at %s. It is stored all the same, and so are any others",
			r.name, r.lines.number, time.UnixMilli(t).UTC().Format(time.RFC3339))
	}
}

func (r *fileReader) finish() error {
	switch {
	case r.format == OpenMetrics && !r.text.ended:
		return fmt.Errorf("OpenMetrics text must end with the line %q, and this does not: it is cut short. "+
			"If it is whole and its timestamps are milliseconds after all, set --format=%s", endLine, PrometheusText)
	case r.format == "" && !r.text.ended:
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
