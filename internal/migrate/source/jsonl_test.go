package source

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// endless repeats one byte.
type endless byte

func (e endless) Read(dst []byte) (int, error) {
	for i := range dst {
		dst[i] = byte(e)
	}
	return len(dst), nil
}

func TestEndlessLinesEndWithAnError(t *testing.T) {
	for _, start := range []string{`{"metric":{"a":"`, `{"values":[`} {
		_, err := new(jsonLine).read(bufio.NewReader(io.MultiReader(strings.NewReader(start), endless('1'))))
		require.ErrorIs(t, err, errLongToken)
	}
	_, err := newLineReader(endless('a')).next()
	require.ErrorContains(t, err, "longer than 32 MiB")

	nearlyFull := column{bytes: maxColumnBytes - 1}
	for range samplesPerRun {
		require.NoError(t, nearlyFull.add(1))
	}
	require.ErrorContains(t, nearlyFull.add(1), "max_rows_per_line")
}

func TestLongLineIsHeldPacked(t *testing.T) {
	const samples = 100_000
	text := `{"metric":{},"values":[` + strings.Repeat("1024,", samples) + `1],"timestamps":[` + strings.Repeat("1700000000000,", samples) + `1]}`
	var line jsonLine
	_, err := line.read(bufio.NewReader(strings.NewReader(text)))
	require.NoError(t, err)
	require.Less(t, line.values.bytes+line.times.bytes, len(text)/5)
	require.NoError(t, line.each(func(s *Series) error {
		require.LessOrEqual(t, s.Samples.Len(), samplesPerRun)
		return nil
	}))
}
