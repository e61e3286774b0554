package web

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"math"
	"net/http"
	"slices"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/block"
)

//go:embed status.html
var statusHTML string

var statusTemplate = template.Must(template.New("status").Parse(statusHTML))

const rankedRows = 10

type statusPage struct {
	Version, URL, Retention string
	Empty                   bool
	Damage, Notices         []string

	DiskBytes, BucketBytes, LogBytes units.Bytes
	Samples, Unflushed, Series, Rate units.Count
	// These three stay zero until there is a block.
	BytesPerSample, Saving   float64
	GorillaBytes, ChunkBytes units.Bytes

	Parts, ByBytes, BySeries, Labels, Rejected []statusRow
	Timeline                                   timeline
}

// statusRow is a line of a table. Share is the length of its bar, in percent.
type statusRow struct {
	Name, Value, Detail string
	Share               float64
	size                int64
}

func withShares(rows []statusRow) []statusRow {
	rows = slices.DeleteFunc(rows, func(r statusRow) bool { return r.size == 0 })
	slices.SortStableFunc(rows, func(a, b statusRow) int { return cmp.Compare(b.size, a.size) })
	for i := range rows {
		rows[i].Share = 100 * float64(rows[i].size) / float64(rows[0].size)
	}
	return rows[:min(len(rows), rankedRows)]
}

func describeRetention(r *config.Retention) string {
	text := "for ever"
	if r.Time > 0 {
		text = model.Duration(r.Time).String()
	}
	if r.Size > 0 {
		text += ", up to " + units.Bytes(r.Size).String()
	}
	if len(r.Rules) > 0 {
		text += fmt.Sprintf(", rules by selector: %d", len(r.Rules))
	}
	return text
}

func (r *routing) serveStatus(w http.ResponseWriter, request *http.Request) {
	stats := r.store.Stats()
	page := statusPage{
		Version: version.Name(), URL: "http://" + request.Host, Retention: describeRetention(&r.config.Retention),
		Empty: stats.MinTime == math.MaxInt64, Series: units.Count(stats.ActiveSeries), Timeline: newTimeline(&stats),
		Rate: units.Count(math.Round(r.pages.rate.perSecond(stats.Appended, r.started))), Rejected: r.rejectedRows(),
	}
	if request.TLS != nil {
		page.URL = "https://" + request.Host
	}
	for _, damage := range r.store.Damage() {
		page.Damage = append(page.Damage, damage.Error())
	}
	page.Notices = r.store.Notices()
	page.addSizes(&stats)
	costs, err := r.store.Costs(request.Context(), rankedRows)
	var html bytes.Buffer
	if page.addCosts(&costs); err == nil {
		err = statusTemplate.Execute(&html, &page)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:")
	_, _ = html.WriteTo(w) // the client may have gone
}

func (p *statusPage) addSizes(stats *store.Stats) {
	var blockBytes, blockSamples int64
	for _, b := range stats.Blocks {
		blockBytes, blockSamples = blockBytes+b.Size, blockSamples+b.Samples
		p.GorillaBytes, p.ChunkBytes = p.GorillaBytes+units.Bytes(b.GorillaBytes), p.ChunkBytes+units.Bytes(b.ChunkBytes)
		if b.Evicted {
			p.BucketBytes += units.Bytes(b.Size)
		}
	}
	p.LogBytes, p.Unflushed = units.Bytes(stats.LogBytes), units.Count(stats.Head.Samples)
	p.DiskBytes, p.Samples = units.Bytes(blockBytes)-p.BucketBytes+p.LogBytes, units.Count(blockSamples)+p.Unflushed
	if blockSamples > 0 {
		p.BytesPerSample, p.Saving = float64(blockBytes)/float64(blockSamples), float64(p.GorillaBytes)/float64(p.ChunkBytes)
	}
}

func (p *statusPage) addCosts(costs *store.Costs) {
	bytesRow := func(name string, size int64, detail string) statusRow {
		return statusRow{Name: name, Value: units.Bytes(size).String(), Detail: detail, size: size}
	}
	perSample := func(c block.MetricCost) string {
		return fmt.Sprintf("%.2f B/sample", float64(c.Bytes)/float64(c.Samples))
	}
	for _, c := range costs.Metrics {
		p.ByBytes = append(p.ByBytes, bytesRow(c.Name, c.Bytes, perSample(c)))
		p.BySeries = append(p.BySeries, statusRow{Name: c.Name, Value: units.Count(c.Series).String(), size: c.Series})
	}
	for _, l := range costs.Labels {
		p.Labels = append(p.Labels, bytesRow(l.Name, l.Bytes, units.Count(l.Values).String()+" values"))
	}
	p.ByBytes, p.BySeries, p.Labels = withShares(p.ByBytes), withShares(p.BySeries), withShares(p.Labels)
	p.Parts = withShares([]statusRow{
		bytesRow("Values", costs.Values, ""), bytesRow("Timestamps", costs.Timestamps, ""),
		bytesRow("Index and checksums", costs.Index, ""), bytesRow("Write-ahead log", int64(p.LogBytes), ""),
	})
}

func (r *routing) rejectedRows() (rows []statusRow) {
	for _, reason := range validate.Reasons {
		var metric dto.Metric
		_ = r.writes.rejected.WithLabelValues(string(reason)).Write(&metric) // a counter cannot fail
		count := int64(metric.GetCounter().GetValue())
		rows = append(rows, statusRow{Name: string(reason), Value: units.Count(count).String(), size: count})
	}
	return withShares(rows)
}

func formatTime(t int64) string { return time.UnixMilli(t).UTC().Format("2006-01-02 15:04") }
