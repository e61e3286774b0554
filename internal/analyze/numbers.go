package analyze

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/codec"
	"github.com/dexor-adapter/dexor-adapter/internal/analyze/numfile"
)

// batchValues is the chunk length of batch DeXOR on plain numbers.
const batchValues = 8192

// Bits is bits a value under each codec.
type Bits struct {
	Gorilla float64 `json:"gorilla"`
	Stream  float64 `json:"stream"`
	Batch   float64 `json:"batch"`
}

// Column is the result for one column.
type Column struct {
	Name   string `json:"name"`
	Values int    `json:"values"`
	Bits   Bits   `json:"bits_per_value"`
}

// Numbers is the result for a file of numbers.
type Numbers struct {
	Bits       Bits     `json:"bits_per_value"`
	Values     int      `json:"values"`
	EmptyCells int      `json:"empty_cells"`
	Columns    []Column `json:"columns"`
	Skipped    []string `json:"skipped_columns"`
	Notes      []string `json:"notes,omitempty"`
	Rounded    *Rounded `json:"rounded,omitempty"`
}

// Rounded is the result of error-bounded DeXOR. Precision and WorstError are shares of a value.
type Rounded struct {
	Precision  float64 `json:"precision"`
	Bits       float64 `json:"bits_per_value"`
	WorstError float64 `json:"worst_error_of_value"`
}

func round(table *numfile.Table, precision float64) (*Rounded, error) {
	var bytes, count int
	var moved tally
	for _, c := range table.Columns {
		for values := range slices.Chunk(c.Values, batchValues) {
			encoded, decoded := codec.AppendFloatsWithin(nil, values, codec.Guides{}, precision), make([]float64, len(values))
			if err := codec.DecodeFloats(decoded, encoded, codec.Guides{}); err != nil {
				return nil, fmt.Errorf("column %s: %w", c.Name, err)
			}
			for i, v := range values {
				moved.add(v, decoded[i])
			}
			bytes, count = bytes+len(encoded), count+len(values)
		}
	}
	return &Rounded{precision, 8 * float64(bytes) / float64(count), moved.worst}, nil
}

// Table compresses each value column on its own, and decodes it again.
func Table(table *numfile.Table) (*Numbers, error) {
	result := &Numbers{EmptyCells: table.EmptyCells, Skipped: append([]string{}, table.Skipped...), Notes: table.Notes}
	var totals [3]float64
	for _, c := range table.Columns {
		var perValue [3]float64
		for i, compress := range [...]func([]float64) (int, []float64, error){gorillaBits, streamBits, batchBits} {
			bits, decoded, err := compress(c.Values)
			if err == nil && !slices.EqualFunc(c.Values, decoded, func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }) {
				err = errors.New("it did not decode to the same bits")
			}
			if err != nil {
				return nil, fmt.Errorf("column %s: %w", c.Name, err)
			}
			totals[i] += float64(bits)
			perValue[i] = float64(bits) / float64(len(c.Values))
		}
		result.Values += len(c.Values)
		result.Columns = append(result.Columns, Column{c.Name, len(c.Values), Bits{perValue[0], perValue[1], perValue[2]}})
	}
	n := float64(result.Values)
	result.Bits = Bits{totals[0] / n, totals[1] / n, totals[2] / n}
	return result, nil
}

// gorillaBits uses Prometheus's XOR chunk, and takes off what that spends on
// its count and on timestamps, which are all zero.
func gorillaBits(values []float64) (bits int, decoded []float64, _ error) {
	for part := range slices.Chunk(values, math.MaxUint16) {
		c := chunkenc.NewXORChunk()
		appender, err := c.Appender()
		if err != nil {
			return 0, nil, err
		}
		for _, v := range part {
			appender.Append(0, 0, v)
		}
		bits += 8*len(c.Bytes()) - 16 - 8*min(len(part), 2) - max(len(part)-2, 0)
		for it := c.Iterator(nil); it.Next() != chunkenc.ValNone; {
			_, v := it.At()
			decoded = append(decoded, v)
		}
	}
	return bits, decoded, nil
}

func streamBits(values []float64) (bits int, decoded []float64, err error) {
	var e codec.Encoder
	for _, v := range values {
		e.Append(v)
	}
	d, decoded := codec.NewDecoder(e.AppendTo(nil), codec.StreamOptions{}), make([]float64, len(values))
	for i := 0; i < len(values) && err == nil; i++ {
		decoded[i], err = d.Next()
	}
	return e.BitLen(), decoded, err
}

func batchBits(values []float64) (bits int, decoded []float64, err error) {
	decoded = make([]float64, len(values))
	for from := 0; from < len(values) && err == nil; from += batchValues {
		to := min(from+batchValues, len(values))
		encoded := codec.AppendFloats(nil, values[from:to], codec.Guides{})
		bits += 8 * len(encoded)
		err = codec.DecodeFloats(decoded[from:to], encoded, codec.Guides{})
	}
	return bits, decoded, err
}
