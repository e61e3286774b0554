package web

import (
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	v1 "github.com/prometheus/prometheus/web/api/v1"
)

// matrixCodec is Prometheus's JSON with a faster path for the answer that
// dashboards ask for: a matrix of floats. Printing is most of a small query's time.
type matrixCodec struct{ v1.JSONCodec }

func (c matrixCodec) Encode(response *v1.Response) ([]byte, error) {
	var matrix promql.Matrix
	if data, ok := response.Data.(*v1.QueryData); ok && data.Stats == nil && data.Cost == nil {
		matrix, _ = data.Result.(promql.Matrix)
	}
	plain, size := len(matrix) > 0, 0
	for _, s := range matrix {
		plain = plain && len(s.Histograms) == 0 && len(s.Floats) > 0
		if plain {
			size += guessSize(s)
		}
	}
	if !plain {
		return c.JSONCodec.Encode(response)
	}
	out := append(make([]byte, 0, size+128), `{"status":"success","data":{"resultType":"matrix","result":[`...)
	stamps := make(stampCache, 0, len(matrix[0].Floats))
	for _, s := range matrix {
		out = append(out, `{"metric":{`...)
		s.Metric.Range(func(l labels.Label) {
			out = append(appendString(append(appendString(out, l.Name), ':'), l.Value), ',')
		})
		out = append(closeList(out, '}'), `,"values":[`...)
		for i, p := range s.Floats {
			out = append(appendValue(stamps.appendTo(out, i, p.T), p.F), `"],`...)
		}
		out = append(closeList(out, ']'), "},"...)
	}
	out = append(closeList(out, ']'), '}')
	out = appendNotes(appendNotes(out, "warnings", response.Warnings), "infos", response.Infos)
	return append(out, '}'), nil
}

// guessSize is mostly a little above the bytes that a series is printed in.
func guessSize(s promql.Series) int {
	const pointBytes = len(`[1700000000,""],`) + 2
	var buf [32]byte
	valueBytes := max(len(appendValue(buf[:0], s.Floats[len(s.Floats)/2].F)), len(appendValue(buf[:0], s.Floats[len(s.Floats)-1].F)))
	return (pointBytes+valueBytes)*len(s.Floats) + 2*int(s.Metric.ByteSize()) + 32
}

func appendNotes(out []byte, field string, notes []string) []byte {
	if len(notes) == 0 {
		return out
	}
	out = append(appendString(append(out, ','), field), ":["...)
	for _, note := range notes {
		out = append(appendString(out, note), ',')
	}
	return closeList(out, ']')
}

// closeList ends a list in which each item was followed by a comma.
func closeList(out []byte, bracket byte) []byte {
	if out[len(out)-1] == ',' {
		out = out[:len(out)-1]
	}
	return append(out, bracket)
}

func appendString(out []byte, s string) []byte {
	if strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }) {
		escaped, _ := json.Marshal(s) // a string cannot fail
		return append(out, escaped...)
	}
	return append(append(append(out, '"'), s...), '"')
}

// stampCache remembers where the start of each point was last printed, as the
// series of a range query share their timestamps.
type stampCache []printedStamp

type printedStamp struct {
	t        int64
	from, to int
}

func (c *stampCache) appendTo(out []byte, i int, t int64) []byte {
	if i == len(*c) {
		*c = append(*c, printedStamp{})
	} else if known := (*c)[i]; known.t == t {
		return append(out, out[known.from:known.to]...)
	}
	from, size := len(out), uint64(t)
	out = append(out, '[')
	if t < 0 {
		out, size = append(out, '-'), -size
	}
	out = strconv.AppendUint(out, size/1000, 10)
	if size%1000 != 0 {
		out = append(out, '.', byte('0'+size/100%10), byte('0'+size/10%10), byte('0'+size%10))
	}
	out = append(out, `,"`...)
	(*c)[i] = printedStamp{t, from, len(out)}
	return out
}

func appendValue(out []byte, v float64) []byte {
	switch size := math.Abs(v); {
	case size < 1<<53 && math.Float64bits(float64(int64(v))) == math.Float64bits(v):
		return strconv.AppendInt(out, int64(v), 10)
	case size != 0 && size < 1e-6 || size >= 1e21:
		return strconv.AppendFloat(out, v, 'e', -1, 64)
	}
	return strconv.AppendFloat(out, v, 'f', -1, 64)
}
