package block

import (
	"bytes"
	"math"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// FuzzBlock changes a block's contents beneath valid checksums, as a faulty writer would.
func FuzzBlock(f *testing.F) {
	series := realdata.Containers(3, 1)
	for i := range series {
		s := &series[i]
		s.Times, s.Values = s.Times[i%3:40], s.Values[i%3:40]
	}
	series[9].Times = append([]int64{series[0].Times[0]}, series[9].Times[1:]...)
	for _, some := range [][]realdata.Series{series[:1], series} {
		path, _ := writeFloats(f, some)
		stored, err := os.ReadFile(path)
		require.NoError(f, err)
		pages := newPageReader(path, bytes.NewReader(stored), int64(len(stored)))
		contents, err := pages.View(0, pages.Size())
		require.NoError(f, err)
		f.Add(contents)
	}
	f.Fuzz(func(t *testing.T, contents []byte) {
		var file bytes.Buffer
		pages := newPageWriter(&file)
		pages.Append(contents)
		size, err := pages.Finish()
		require.NoError(t, err)
		named := func(err error) bool {
			if err != nil {
				require.ErrorContains(t, err, "the-file")
			}
			return err == nil
		}
		r, err := New("the-file", size, NewCache(1<<20), nil).Reader(announced{bytes.NewReader(file.Bytes())})
		if !named(err) {
			return
		}
		defer r.Close()
		_, err = r.Costs()
		named(err)
		var buf chunk.Samples
		cursor := r.Select(t.Context(), math.MinInt64, math.MaxInt64, nil)
		for n := 0; n < 200 && cursor.Next(); n++ {
			for src := r.Samples(cursor.Entry, cursor.Entry.MinTime+1, math.MaxInt64); ; {
				if batch, err := src.Next(&buf); named(err) && batch == nil {
					break
				}
			}
		}
		named(cursor.Err())
	})
}

// announced takes the paths for slow files too.
type announced struct{ *bytes.Reader }

func (announced) Prefetch(int64, int64) {}
