package source

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
)

// parseJSONLine reads a line of VictoriaMetrics's export into s, whose memory it reuses.
func parseJSONLine(line []byte, s *Series) error {
	if !utf8.Valid(line) { // which the decoder would replace in silence
		return errors.New("it is not valid UTF-8")
	}
	var fields struct {
		Metric     map[string]string `json:"metric"`
		Values     json.RawMessage   `json:"values"`
		Timestamps json.RawMessage   `json:"timestamps"`
	}
	err := json.Unmarshal(line, &fields)
	if err == nil && (fields.Metric == nil || fields.Values == nil || fields.Timestamps == nil) {
		err = errors.New("a key is missing")
	}
	if err != nil {
		return fmt.Errorf(`it is not one object with "metric", "values" and "timestamps", as VictoriaMetrics exports them: %w`, err)
	}
	s.Labels = labels.FromMap(fields.Metric).WithoutEmpty()
	samples := &s.Samples
	samples.Reset()
	samples.Type = chunkenc.ValFloat
	samples.Floats, err = appendElements(samples.Floats, fields.Values, parseJSONValue)
	if err != nil {
		return err
	}
	samples.Times, err = appendElements(samples.Times, fields.Timestamps, parseJSONTime)
	if err != nil {
		return err
	}
	if len(samples.Floats) != len(samples.Times) {
		return fmt.Errorf("it has %d values for %d timestamps", len(samples.Floats), len(samples.Times))
	}
	return nil
}

// appendElements parses an array that is known to be valid JSON.
func appendElements[T int64 | float64](dst []T, array []byte, parse func([]byte) (T, error)) ([]T, error) {
	if array[0] != '[' {
		return nil, fmt.Errorf("%.40s is not an array", array)
	}
	inside := bytes.TrimSpace(array[1 : len(array)-1])
	if len(inside) == 0 {
		return dst, nil
	}
	for element := range bytes.SplitSeq(inside, []byte(",")) {
		number, err := parse(bytes.TrimSpace(element))
		if err != nil {
			return nil, err
		}
		dst = append(dst, number)
	}
	return dst, nil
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
