package ui

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

var statusTemplate = parsePage("status")

const (
	// RankedRows is the length of each list.
	RankedRows   = 10
	shownSenders = 20
)

// Status is what the status page is made from.
type Status struct {
	// URL is where the request was sent. A script corrects it behind a proxy.
	URL             string
	Now             time.Time
	Damage, Notices []string

	Stats store.Stats
	// Cost is of all time, by metric. Until it is counted, the lists are from AtLeast.
	Cost    cost.Answer
	AtLeast store.Costs
	// FreeBytes is negative if it is not known.
	FreeBytes, ReservedBytes int64

	Retention      *config.Retention
	HasBucket      bool
	LocalRetention time.Duration

	SamplesPerSecond int64
	// LastWrite is zero if there has been none since the start.
	LastWrite time.Time
	// Senders has the latest first.
	Senders  []Sender
	Rejected map[string]int64
	// Dropped counts the samples that relabelling has dropped.
	Dropped int64
	// FullValues are the largest of the FullValueCount that are at their series limit.
	FullValues     []store.FullValue
	FullValueCount int

	Peers Peers
}

// Sender is a client of the write routes.
type Sender struct {
	Address, Agent string
	// Last is the time of its latest request, and Status the answer to it.
	Last             time.Time
	Status           int
	Accepted, Failed int64
}

type statusView struct {
	frame
	*Status
	Empty                           bool
	DiskBytes, BucketBytes, Samples int64
	// These stay zero until there is a block.
	BytesPerSample, Saving   float64
	GorillaBytes, ChunkBytes int64

	Forecast                                      forecast
	Timeline                                      timeline
	Parts, ByBytes, BySeries, Labels, RejectedFor []barRow
	ShownSenders                                  []Sender
	Aged                                          []ageing.Span
}

// barRow is a line of a table, with a bar of length Share.
type barRow struct {
	Name, Link, Value, Share string
	size                     int64
}

// ranked returns the largest rows, with their bars.
func ranked(rows []barRow, format func(int64) string) []barRow {
	rows = slices.DeleteFunc(rows, func(r barRow) bool { return r.size == 0 })
	slices.SortFunc(rows, func(a, b barRow) int { return cmp.Or(cmp.Compare(b.size, a.size), cmp.Compare(a.Name, b.Name)) })
	rows = rows[:min(len(rows), RankedRows)]
	for i := range rows {
		rows[i].Value, rows[i].Share = format(rows[i].size), percent(rows[i].size, rows[0].size)
	}
	return rows
}

// DescribeRetention sums retention up in a few words.
func DescribeRetention(r *config.Retention) string {
	text := "for ever"
	if r.Time > 0 {
		text = model.Duration(r.Time).String()
	}
	if r.Size > 0 {
		text += ", up to " + formatBytes(int64(r.Size))
	}
	if len(r.Rules) > 0 {
		text += fmt.Sprintf(", rules by selector: %d", len(r.Rules))
	}
	return text
}

// Serve writes the page.
func (s *Status) Serve(w http.ResponseWriter) {
	v := &statusView{
		frame: frame{"status", "Status"}, Status: s, Empty: s.Stats.MinTime > s.Stats.MaxTime,
		Timeline: newTimeline(&s.Stats, timelineBars(&s.Stats)), ShownSenders: s.Senders[:min(len(s.Senders), shownSenders)],
	}
	v.Aged = ageing.Spans(s.Stats.Blocks)
	v.addSizes()
	v.Forecast = s.forecast(v.DiskBytes)
	v.addCosts(cmp.Or(s.Cost.Report, lowerBounds(&s.AtLeast)))
	for reason, samples := range s.Rejected {
		v.RejectedFor = append(v.RejectedFor, barRow{Name: reason, size: samples})
	}
	v.RejectedFor = ranked(v.RejectedFor, formatCount)
	render(w, http.StatusOK, statusTemplate, v)
}

func (v *statusView) addSizes() {
	var blockBytes, leftBytes, blockSamples int64
	for _, b := range v.Stats.Blocks {
		blockBytes += b.Size
		leftBytes += b.Left(b.Size)
		blockSamples += b.Left(b.Samples)
		v.GorillaBytes += b.Left(b.GorillaBytes)
		v.ChunkBytes += b.Left(b.ChunkBytes)
		if b.Evicted {
			v.BucketBytes += b.Size
		}
	}
	v.DiskBytes = blockBytes - v.BucketBytes + v.Stats.LogBytes
	v.Samples = blockSamples + v.Stats.Head.Samples
	if blockSamples > 0 {
		v.BytesPerSample = float64(leftBytes) / float64(blockSamples)
		v.Saving = float64(v.GorillaBytes) / float64(max(v.ChunkBytes, 1))
	}
	v.Parts = ranked([]barRow{
		{Name: "Values", size: v.AtLeast.Values}, {Name: "Timestamps", size: v.AtLeast.Timestamps},
		{Name: "Index and checksums", size: v.AtLeast.Index}, {Name: "Write-ahead log", size: v.Stats.LogBytes},
	}, formatBytes)
}

func lowerBounds(costs *store.Costs) *cost.Report {
	report := &cost.Report{}
	for _, m := range costs.Metrics {
		report.Rows = append(report.Rows, cost.Row{Value: m.Name, Figures: cost.Figures{Bytes: m.Bytes, Series: m.Series}})
	}
	for _, l := range costs.Labels {
		report.Labels = append(report.Labels, cost.Label{Name: l.Name, Values: int64(l.Values)})
	}
	return report
}

func (v *statusView) addCosts(report *cost.Report) {
	for _, row := range report.Rows {
		v.ByBytes = append(v.ByBytes, barRow{Name: row.Value, size: row.Bytes})
		v.BySeries = append(v.BySeries, barRow{Name: row.Value, size: row.Series})
	}
	for _, l := range report.Labels {
		v.Labels = append(v.Labels, barRow{Name: l.Name, size: l.Values, Link: CostRequest{By: l.Name}.link()})
	}
	v.ByBytes, v.BySeries, v.Labels = ranked(v.ByBytes, formatBytes), ranked(v.BySeries, formatCount), ranked(v.Labels, formatCount)
	for _, rows := range [][]barRow{v.ByBytes, v.BySeries} {
		for i := range rows {
			rows[i].Link = graphLink(metricSelector(rows[i].Name))
		}
	}
}

// These are for the template.

func (v *statusView) Ago(then time.Time) string { return formatAgo(then, v.Now) }
func (v *statusView) ActiveSeries() int64       { return int64(v.Stats.ActiveSeries) }
func (v *statusView) Keeps() string             { return DescribeRetention(v.Retention) }
func (v *statusView) MoreSenders() int          { return len(v.Senders) - len(v.ShownSenders) }
func (v *statusView) MoreFullValues() int       { return v.FullValueCount - len(v.FullValues) }

// Answer returns the answer to the sender's latest request.
func (s Sender) Answer() string { return fmt.Sprint(s.Status, " ", http.StatusText(s.Status)) }
