package migrate

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func fileWith(tb testing.TB, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "metrics")
	require.NoError(tb, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

// formats has the same three samples in each format.
var formats = map[source.Format]string{
	source.OpenMetrics: `# exported by hand
# HELP empty 
# HELP wait Time "waited".\n
# TYPE wait histogram
wait_bucket{le="1",path="/a b"} 2 1700000000.001 # {id="x"} 0.5
wait_bucket{path="/a b",le="+Inf"} +Inf 1.7e9
{"größe",a="\"}",b=""} -0.5 1700000001.005
# EOF
`,
	source.PrometheusText: `# HELP empty
# HELP wait Time "waited".\n
# TYPE wait histogram
wait_bucket{le="1",path="/a b",} 9 1700000000001

wait_bucket {path="/a b", le="+Inf"}	+Inf 1700000000000
wait_bucket{le="1",path="/a b",} 2 1700000000001
{"größe",a="\"}"} -5e-1 1700000001005
`,
	source.Dump: `{__name__="größe", a="\"}"} -0.5 1700000001005
{__name__="wait_bucket", le="+Inf", path="/a b"} +Inf 1700000000000
{__name__="wait_bucket", le="1.0", path="/a\x20b"} 2 1700000000001
`,
	source.JSONLines: `{"metric":{"__name__":"größe","a":"\"}"},"values":[-0.5],"timestamps":[1700000001005]}
{"metric":{"path":"/a b","__name__":"wait_bucket","le":"+Inf"},"values":["Infinity"],"timestamps":[1700000000000]}
{"timestamps": [1700000000001, 1700000000001], "values": [9, 2], "metric": {"__name__":"wait_bucket","le":"1.0","path":"/a b"}}
`,
}

func TestFilesOfEachFormatAsPeopleSaveThem(t *testing.T) {
	packer, err := zstd.NewWriter(nil)
	require.NoError(t, err)
	for format, text := range formats {
		utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		require.NoError(t, err)
		for form, saved := range map[string]string{
			"plain": text, "gzip": gzipped(text), "zstd": string(packer.EncodeAll([]byte(text), nil)), "UTF-16": utf16,
			"Windows": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "CR": strings.ReplaceAll(text, "\n", "\r"),
			"joined": gzipped(text) + gzipped("\ufeff"+text), "no last line end": strings.TrimSpace(text),
		} {
			t.Run(fmt.Sprint(format, " ", form), func(t *testing.T) {
				db := newStore(t)
				o := mustImport(t, db, source.Stdin, func(o *Options) { o.Stdin = strings.NewReader(saved) })
				require.Equal(t, []string{
					`{__name__="größe", a="\"}"} float 0 1700000001005 -0.5`,
					`{__name__="wait_bucket", le="+Inf", path="/a b"} float 0 1700000000000 +Inf`,
					`{__name__="wait_bucket", le="1.0", path="/a b"} float 0 1700000000001 2`,
				}, dumpAll(t, db))
				require.EqualValues(t, 3, o.checked.Equal)
				if text[0] == '#' {
					require.Equal(t, "[{wait {histogram  Time \"waited\".\n}}]", fmt.Sprint(db.Annex().Metadata("")))
				}
			})
		}
	}
}

func TestFaultyFilesAreRefusedAndStoreNothing(t *testing.T) {
	whole := gzipped(strings.Repeat("a 1 1700000000000\n", 100))
	for text, phrase := range map[string]string{
		"a 1 1\n\nb 2\n# EOF":                                               "line 3: the sample has no timestamp: give the time of such lines with --timestamp",
		"a 1 1700000000000\n# EOF":                                          "not in seconds",
		"a 1 1700000000\na 1 1700000000000\n# EOF":                          "line 2: the timestamp 1700000000000 is not in seconds",
		"a 1 1700000000000\na 1 1700000001\n":                               "line 2: the timestamp 1700000001 is not in whole milliseconds",
		"a 1 1700000000000000\n":                                            "not in whole milliseconds",
		"a 1 1700000000000\na 1 170000000001":                               "cut short",
		"a 1 1\nb{ 1 1\n# EOF":                                              "line 2",
		"a{b=\"1\",b=\"2\"} 1 1\n# EOF":                                     "twice",
		"{__name__=\"a\"} 7 1768298400\n":                                   "line 1: the timestamp 1768298400 is in 1970, so it is likely in seconds",
		"{__name__=\"a\"} 7 1768298400000\n{__name__=\"a\"} 7 1768298400\n": "line 2: the timestamp",
		"# EOF\n": "no sample",
		`{"metric":{"__name__":"a"},"values":[1,`:                                                             "cut short",
		`{"metric":{"__name__":"a"},"values":[1]}`:                                                            "--timestamp",
		`{"metric":{"__name__":"a"},"values":[1],"values":[2],"timestamps":[5]}`:                              "twice",
		`{"x":` + strings.Repeat("[", 99):                                                                     "nested too deeply",
		`{"metric":{"__name__":"a"},"values":[1],"timestamps":[5]}` + "\n\n" + `{"metric":{},"values":[1 2]}`: "line 3",
		"a 0x1 1\n# EOF":                 "not a number",
		"a 1 1 1\n# EOF":                 "follows the timestamp",
		"":                               "no sample",
		"a 1 1\n# EOF\n# TYPE b gauge\n": "cut short",
		"{__name__=\"h\"} {count:1, sum:2} 1000\n": "native histogram",
		whole[:len(whole)-4]:                       "cut short",
		"BZh91AY":                                  "bzip2 -dc",
		"ab\x00\x00cd":                             "not a text file",
		`{"status":"success","data":{}}`:           "as VictoriaMetrics exports them",
		`{"metric":{"__name__":"a"},"values":[1,2],"timestamps":[5]}`:        "2 values for 1 timestamps",
		`{"metric":{"__name__":"a"},"values":[1],"timestamps":[1700000000]}`: "not in milliseconds",
		`{"metric":{"job":"a"},"values":[1],"timestamps":[5]}`:               "no metric name",
	} {
		db := newStore(t)
		_, err := importTo(t.Context(), LocalTarget(db, testPolicy), fileWith(t, text))
		require.ErrorContains(t, err, phrase, text)
		require.Empty(t, dumpAll(t, db), text)
	}
}

func TestOpenMetricsCutAnywhereIsRefused(t *testing.T) {
	text, db := strings.TrimSpace(formats[source.OpenMetrics]), newStore(t)
	for length := range len(text) {
		_, err := importTo(t.Context(), LocalTarget(db, testPolicy), source.Stdin, func(o *Options) { o.Stdin = strings.NewReader(text[:length]) })
		require.Error(t, err, text[:length])
	}
	require.Empty(t, dumpAll(t, db))
}

func TestOddButValidFiles(t *testing.T) {
	db := newStore(t)
	o := importPartly(t, db, fileWith(t, "a 1 1\nb 1 17682984000\nb 1 17682984001\n# EOF\n"))
	require.Equal(t, 1, strings.Count(o.said, "in the future"))
	require.Contains(t, o.said, "line 2: the sample is in the future, at 2530-05-09")
	mustImport(t, db, fileWith(t, "a 2 5\n"), func(o *Options) { o.Format = source.PrometheusText })
	require.Equal(t, []string{`{__name__="a"} float 0 5 2`, `{__name__="a"} float 0 1000 1`}, dump(t, db, 0, 2000))
	require.Len(t, dumpAll(t, db), 2)
	require.EqualValues(t, 2, o.Refused)

	mustImport(t, db, fileWith(t, `{"metric":{"__name__":"gone"},"values":[null],"timestamps":[7]}`))
	q, err := db.Querier(7, 7)
	require.NoError(t, err)
	defer q.Close()
	series, err := realdata.Collect(q.Select(t.Context(), true, nil, named("gone")))
	require.NoError(t, err)
	require.Equal(t, value.StaleNaN, math.Float64bits(series[0].Values[0]))
}

func TestSpellingsOfOtherPrograms(t *testing.T) {
	for text, want := range map[string]string{
		// `promtool tsdb dump-openmetrics` has Go's escapes, and quotes no name.
		`a{r="Hall\u00a02",s="\t\\n"} 1 1.000` + "\n# EOF": "{__name__=\"a\", r=\"Hall\\u00a02\", s=\"\\t\\\\n\"} float 0 1000 1",
		`http.load{host.name="x"} 1 1.000` + "\n# EOF":     `{__name__="http.load", "host.name"="x"} float 0 1000 1`,
		// Prometheus keeps an unknown escape of a scrape as it is.
		`a{path="C:\temp"} 1 1700000000000` + "\n":                                                                         `{__name__="a", path="C:\\temp"} float 0 1700000000000 1`,
		`a{path="C:\dir"} 1 1` + "\n# EOF":                                                                                 `{__name__="a", path="C:\\dir"} float 0 1000 1`,
		`{"metric":{"__name__":"a"},"values":[+Inf,-Inf,Inf,NaN],"timestamps":[1,2,3,4]}`:                                  `{__name__="a"} float 0 1 +Inf|{__name__="a"} float 0 2 -Inf|{__name__="a"} float 0 3 +Inf|{__name__="a"} float 0 4 NaN`,
		"{\n \"metric\": {\"__name__\": \"\\u00e4\"},\n \"more\": [{}],\n \"values\": [\n1\n],\n \"timestamps\": [5]\n}\n": `{__name__="ä"} float 0 5 1`,
	} {
		db := newStore(t)
		mustImport(t, db, fileWith(t, text))
		require.Equal(t, want, strings.Join(dumpAll(t, db), "|"))
	}
}

func TestSeriesThatCannotBeStoredDoesNotStopAFile(t *testing.T) {
	for _, text := range []string{
		"a{c=\"K\xf6ln\"} 1 1\nb 1 1\n# EOF",
		"a{c=\"K\\xf6ln\"} 1 1\nb 1 1\n# EOF",
		"a{c=\"K\xf6ln\"} 1 1700000000000\nb 1 1700000000000\n",
		"{__name__=\"a\", c=\"K\\xf6ln\"} 1 1000\n{__name__=\"b\"} 1 1000\n",
		"{__name__=\"a\"} {count:1, sum:2, (0,1]:1} 1000\n{__name__=\"b\"} 1 1000\n",
		"{\"metric\":{\"__name__\":\"K\xf6ln\"},\"values\":[1],\"timestamps\":[5]}\n" + `{"metric":{"__name__":"b"},"values":[1],"timestamps":[5]}`,
	} {
		o := importPartly(t, newStore(t), fileWith(t, text))
		require.Equal(t, Totals{Samples: 1, Refused: 1, Refusal: o.Refusal}, o.Totals, text)
		mustImport(t, newStore(t), fileWith(t, text), matching(t, "b"))
	}
}

func TestTimestampIsForTheLinesThatHaveNone(t *testing.T) {
	at := func(o *Options) { o.Timestamp = new(int64(7)) }
	for _, text := range []string{
		"a 4\nb 5 1700000000000\n", "b 5 1700000000000\na 4\n", "a 4 # {id=\"x\"} 1\nb 5 1700000000\n# EOF\n",
		`{"metric":{"__name__":"a"},"values":[4]}` + "\n" + `{"metric":{"__name__":"b"},"values":[5],"timestamps":[1700000000000]}`,
	} {
		db := newStore(t)
		mustImport(t, db, fileWith(t, text), at)
		require.Equal(t, []string{`{__name__="a"} float 0 7 4`, `{__name__="b"} float 0 1700000000000 5`}, dumpAll(t, db))
	}
	said := mustImport(t, newStore(t), fileWith(t, "a 1\na 2\nb 12"), at).said
	require.Contains(t, said, "1 samples have the series and time of a later one")
	require.Contains(t, said, "line 3 has neither a timestamp nor a line end")
}

func TestLongLineOfJSON(t *testing.T) {
	const samples = 50_000
	var values, times []string
	want := newStore(t)
	appender := want.Appender(t.Context())
	for i := range int64(samples) {
		at, v := 1700000000000+15000*(i*7919%samples), math.Sqrt(float64(i))
		values, times = append(values, fmt.Sprint(v)), append(times, fmt.Sprint(at))
		_, err := appender.Append(0, labelsOf("a"), at, v)
		require.NoError(t, err)
	}
	require.NoError(t, appender.Commit())
	db := newStore(t)
	mustImport(t, db, fileWith(t, fmt.Sprintf(`{"values":[%s],"timestamps":[%s],"metric":{"__name__":"a"}}`, strings.Join(values, ","), strings.Join(times, ", "))))
	require.Equal(t, dumpAll(t, want), dumpAll(t, db))
}

func TestLabelsAreAddedMatchedAndThenDropped(t *testing.T) {
	db := newStore(t)
	mustImport(t, db, fileWith(t, "a{r=\"0\"} 1 1\na{r=\"1\"} 2 1\na{c=\"own\",r=\"0\"} 3 1\nb{r=\"0\"} 4 1\n# EOF"),
		matching(t, `a{r="0",c=~"own|added"}`), func(o *Options) { o.Labels, o.DropLabels = labels.FromStrings("c", "added"), []string{"r"} })
	require.Equal(t, []string{`{__name__="a", c="added"} float 0 1000 1`, `{__name__="a", c="own"} float 0 1000 3`}, dumpAll(t, db))
}

func TestFileLargerThanAGathering(t *testing.T) {
	const series, scrapes = 110_000, 2
	text := []byte("# TYPE wait histogram\n")
	for at := range scrapes {
		for i := range series {
			text = fmt.Appendf(text, "wait_bucket{le=\"1\",i=\"%d\"} %d %d\n", i, at, scrapes-at)
		}
	}
	db := newStore(t)
	o := mustImport(t, db, fileWith(t, string(text)+"# EOF"))
	require.EqualValues(t, series*scrapes, o.checked.Equal)
	require.EqualValues(t, series, db.Stats().Blocks[0].Series, "le is spelled the same throughout")
	require.Zero(t, db.Stats().ActiveSeries)
}

func FuzzFiles(f *testing.F) {
	for _, text := range formats {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		o, err := importTo(t.Context(), LocalTarget(newStore(t), testPolicy), source.Stdin, func(o *Options) { o.Stdin = strings.NewReader(text) })
		require.NotErrorIs(t, err, ErrMissing)
		require.Equal(t, o.Samples, o.checked.Equal)
	})
}
