package web

import (
	"fmt"
	"html"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"
)

var tags = regexp.MustCompile(`<[^>]*>`)

// pageText returns a page without its markup.
func (f *fixture) pageText(path string) string {
	f.tb.Helper()
	status, page := f.call(get, path, "")
	require.Equal(f.tb, 200, status, page)
	for _, unwanted := range []string{"<script>", "<b>", "style=", "ZgotmplZ", "NaN"} {
		require.NotContains(f.tb, page, unwanted)
	}
	return html.UnescapeString(tags.ReplaceAllString(page, ""))
}

func TestEmptyPageHasTheSnippetOfTheREADME(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	require.NoError(t, err)
	snippet := regexp.MustCompile("(?s)```yaml\n(remote_write:.*?\n)```").FindSubmatch(readme)
	require.NotNil(t, snippet)
	f := newFixture(t, "")
	require.Contains(t, f.pageText("/"), "\n"+strings.ReplaceAll(string(snippet[1]), "http://127.0.0.1:9201", f.URL)+"In Grafana",
		"ui/templates/status.html must say what README.md says")
}

func TestStatusPage(t *testing.T) {
	f := newFixture(t, "")
	request := &prompb.WriteRequest{Timeseries: []prompb.TimeSeries{series(5000, "<script>x</script>", "<b>", "y"), series(3, "")}}
	require.Equal(t, 400, f.write(request, "User-Agent", "<b>agent", "X-Forwarded-For", "sender.example, proxy.example"))
	require.Contains(t, f.pageText("/"), "shown after the first flush")
	require.NoError(t, f.store.Flush(t.Context()))
	f.cost() // waits for the count, however busy the machine is
	page, b := f.pageText("/"), f.store.Stats().Blocks[0]
	for _, want := range []string{
		"5,000 samples", fmt.Sprintf("Bytes a sample%.3f\n", float64(b.Size)/5000), fmt.Sprintf("%.1f× smaller", float64(b.GorillaBytes)/float64(b.ChunkBytes)),
		"invalid_labels3", "<script>x", "Stored series1\n", "sender.example <b>agent", "400 Bad Request",
	} {
		require.Contains(t, page, want)
	}
	require.NotContains(t, page, "prometheus.yml")
	require.Contains(t, f.pageText("/cost?by=%3Cb%3E"), "By <b>")
}

func TestStatusPageAnnouncesARemoval(t *testing.T) {
	f := newFixture(t, "")
	f.fill()
	require.NoError(t, f.store.Flush(t.Context()))
	f.store.Apply(loadConfig(t, "retention: {time: 6m}").StoreSettings())
	require.NotEmpty(t, f.store.Notices())
	require.Contains(t, f.pageText("/"), f.store.Notices()[0])
}

func TestPagesNeedTheReadToken(t *testing.T) {
	f := newFixture(t, "auth: {read: {tokens: [a-token-for-reading]}, write: {tokens: [a-token-for-writing]}}")
	require.Equal(t, 401, f.write(&prompb.WriteRequest{}))
	for _, path := range []string{"/query", "/graph", "/cost", "/assets/query.js", "/api/v1/cost", "/api/v1/lifetime", "/"} {
		status, _ := f.call(get, path, "")
		require.Equal(t, 401, status, path)
		status, _ = f.call(get, path, "", "Authorization", "Bearer a-token-for-reading")
		require.Equal(t, 200, status, path)
	}
	_, page := f.call(get, "/", "", "Authorization", "Bearer a-token-for-reading")
	require.Contains(t, page, "401 Unauthorized", "a sender without a token is shown")
}

func TestStrangersCannotPushOutSenders(t *testing.T) {
	var s senders
	start := time.Now()
	s.note(senderName{"prometheus", ""}, 204, start)
	for i := range 2 * maxSenders {
		s.note(senderName{fmt.Sprint(i), ""}, 401, start.Add(time.Duration(i+1)))
	}
	all, lastWrite := s.list()
	require.Len(t, all, maxSenders)
	require.Equal(t, "prometheus", all[maxSenders-1].Address)
	require.Equal(t, start, lastWrite)
}
