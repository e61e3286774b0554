package numfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const clean = "timestamp,größe,load\n1700000000,1.5,20\n1700000015,,1234.25\n1700000030,-0.25,3\n1700000045,2,4e-3\n"

func savedForms(tb testing.TB) map[string]string {
	tb.Helper()
	must := func(s string, err error) string { require.NoError(tb, err); return s }
	european := strings.NewReplacer(",", ";", ".", ",").Replace(clean)
	return map[string]string{
		"clean":                clean,
		"byte-order mark":      "\ufeff" + clean,
		"UTF-16":               must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, ",", "\t"))),
		"UTF-16BE, no mark":    must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(clean)),
		"Windows-1252":         must(charmap.Windows1252.NewEncoder().String(clean)),
		"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
		"decimal commas":       european,
		"grouped thousands":    strings.Replace(european, "1234,25", "1.234,25", 1),
		"quoted thousands":     strings.Replace(clean, "1234.25", `"1,234.25"`, 1),
		"Excel's sep line":     "sep=;\n" + european,
		"title":                "Export of 2024, sheet 1\n\n" + clean,
		"padded title":         "Measurements,,\nYear,2024,\n,,\n" + clean,
		"two headers":          "When,Readings,\n" + clean,
		"totals":               clean + "Total,3.25,1257.254\n",
		"time by another name": strings.Replace(clean, "timestamp", "Zeitpunkt", 1),
		"no header":            clean[strings.Index(clean, "\n")+1:],
		"comments and blanks":  "# made by a script\n" + strings.Replace(clean, "\n", "\n\n", 3) + ",,\n",
		"spaces":               strings.ReplaceAll(clean, ",", " , "),
		"trailing delimiter":   strings.ReplaceAll(clean, "\n", ",\n"),
		"dates":                strings.ReplaceAll(strings.Replace(clean, "timestamp", "when", 1), "17000000", "2023-11-14 22:13:"),
		"words for empty":      strings.Replace(clean, ",,", ",N/A,", 1),
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, text := range savedForms(t) {
		table, err := Parse([]byte(text), Format{})
		require.NoError(t, err, name)
		require.Len(t, table.Columns, 2, name)
		require.Equal(t, []float64{1.5, -0.25, 2}, table.Columns[0].Values, name)
		require.Equal(t, []float64{20, 1234.25, 3, 0.004}, table.Columns[1].Values, name)
		require.Equal(t, 1, table.EmptyCells, name)
	}
}

func TestLists(t *testing.T) {
	for _, text := range []string{"1.5\n2\n3.25", "value\n1.5\n2\n3.25\n", "1,5\n2\n3,25\n", "Title\nvalue\n1.5\n2\n3.25\n", "0 1.5\n0  2\n 0 3.25\n", "1,1.5\n2,2\n3,3.25\n"} {
		table, err := Parse([]byte(text), Format{})
		require.NoError(t, err, text)
		require.Len(t, table.Columns, 1, text)
		require.Equal(t, []float64{1.5, 2, 3.25}, table.Columns[0].Values, text)
	}
}

func TestAmbiguityIsNamedAndCanBeSettled(t *testing.T) {
	for text, phrase := range map[string]string{
		"1,5\n7,25\n":            "--decimal-mark",
		"a;b\n1,234;2\n5,678;3":  "line 2",
		"a,b\n1,2\n3,oops\n4,5":  `line 3, b: "oops"`,
		"a,b\n1,5%\n3,6%":        `line 2, b: "5%"`,
		"a,b\n1,2.5\n3,4,5\n6,7": "line 3 has 3 cells",
		"":                       "no column of values",
		"just words\nand more":   "no column of values",
		"PK\x03\x04":             "save it as CSV",
		"ab\x00\x01cd":           "not a text file",
	} {
		_, err := Parse([]byte(text), Format{})
		require.ErrorContains(t, err, phrase, text)
	}
	table, err := Parse([]byte("1,5\n7,25\n"), Format{DecimalMark: ','})
	require.NoError(t, err)
	require.Equal(t, []float64{1.5, 7.25}, table.Columns[0].Values)
	table, err = Parse([]byte("1,5\n7,25\n"), Format{Delimiter: ','})
	require.NoError(t, err)
	require.Len(t, table.Columns, 2)
}

func TestTablesThatAreEasyToMisread(t *testing.T) {
	for text, want := range map[string]string{
		"Time,a,b\n10:00,1.5,\n10:01,1.6,\n10:02,1.7,2.5\n10:03,1.8,2.6\n10:04,1.9,2.7": "[{a [1.5 1.6 1.7 1.8 1.9]} {b [2.5 2.6 2.7]}] 2",
		"10:00,1.5,\n10:01,1.6,2\n10:02,1.7,3":                                          "[{column 2 [1.5 1.6 1.7]} {column 3 [2 3]}] 1",
		"host,a,b\nx,1.5\ny,1.6,2\nz,1.7,3":                                             "[{a [1.5 1.6 1.7]} {b [2 3]}] 1",
		"Time,a,b\n10:00,,\n10:01,1,2\n10:02,3,4":                                       "[{a [1 3]} {b [2 4]}] 2",
		"Time,200,404\n2026-01-13 10:00:00,1.5,2.5\n2026-01-13 10:00:15,1.6,2.6":        "[{200 [1.5 1.6]} {404 [2.5 2.6]}] 0",
		"ts,0.5,0.99\n1700000000,1,2\n1700000015,3,4":                                   "[{0.5 [1 3]} {0.99 [2 4]}] 0",
		",0,1\n0,1.5,2.5\n1,3,4\n2,5,6":                                                 "[{0 [1.5 3 5]} {1 [2.5 4 6]}] 0",
		"[1.5, 2.5, 3.5, 4.5]\n":                                                        "[{column 1 [1.5 2.5 3.5 4.5]}] 0",
		"[\n  1700000000,\n  2\n]":                                                      "[{column 1 [1.7e+09 2]}] 0",
		"array([1.5 2.5\n 3.5])":                                                        "[{column 1 [1.5 2.5 3.5]}] 0",
		"[[1700000000, \"1.5\"], [1700000015, \"2\"]]":                                  "[{column 2 [1.5 2]}] 0",
		"1.5,2.5,3.5":                      "[{column 1 [1.5 2.5 3.5]}] 0",
		"1 2 3 4":                          "[{column 1 [1 2 3 4]}] 0",
		"1500000000;1600000000;1700000000": "[{column 1 [1.5e+09 1.6e+09 1.7e+09]}] 0",
		"1700000000,1.5":                   "[{column 2 [1.5]}] 0",
		"rss_bytes,load\n1500000000,1\n1600000000,2": "[{rss_bytes [1.5e+09 1.6e+09]} {load [1 2]}] 0",
		"150000000,1\n160000000,2.5\n190000000,3":    "[{column 1 [1.5e+08 1.6e+08 1.9e+08]} {column 2 [1 2.5 3]}] 0",
		"size,time\n1,0.5\n5,0.2\n3,0.7":             "[{size [1 5 3]} {time [0.5 0.2 0.7]}] 0",
	} {
		table, err := Parse([]byte(text), Format{})
		require.NoError(t, err, text)
		require.Equal(t, want, fmt.Sprint(table.Columns, table.EmptyCells), text)
	}
}

func TestGuessesAreAskedForOrNoted(t *testing.T) {
	for text, settle := range map[string][2]Format{
		"heat,load\n1500000000,1\n1600000000,2":         {{TimeColumn: Yes}, {TimeColumn: No}},
		"1500000000,1\n1500000900,2\n1600000000,3.5":    {{TimeColumn: Yes}, {TimeColumn: No}},
		"200,404\n1.5,2.5\n3,4":                         {{Header: Yes}, {Header: No}},
		"country,2020,2021\nDE,83.1,83.2\nFR,67.4,67.5": {{Header: Yes}, {Header: No}},
	} {
		_, err := Parse([]byte(text), Format{})
		require.ErrorContains(t, err, "=yes or --", text)
		var values [2]int
		for i, format := range settle {
			table, err := Parse([]byte(text), format)
			require.NoError(t, err, text)
			for _, c := range table.Columns {
				values[i] += len(c.Values)
			}
		}
		require.Less(t, values[0], values[1], text)
	}
	table, err := Parse([]byte("Year,2024,\n1,1.5,2\n2,2,3\n3,4,5\nTotal,7.5,10"), Format{})
	require.NoError(t, err)
	require.Regexp(t, "line 1 .*title.*line 5 .*totals.*column 1 .*row numbers", strings.Join(table.Notes, "; "))
}

func FuzzParse(f *testing.F) {
	for _, text := range savedForms(f) {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, contents []byte) {
		if table, err := Parse(contents, Format{}); err == nil {
			require.NotEmpty(t, table.Columns[0].Values)
		}
	})
}
