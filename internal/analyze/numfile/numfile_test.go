package numfile

import (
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
