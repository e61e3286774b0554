package ui

import (
	"fmt"
	"math"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/cost"
)

const (
	// soon is when a disk that fills up is shown as a problem.
	soon = 14
	// blockTime is how much older than its end a block can be. A block leaves the disk whole.
	blockTime = 28 * day
)

// forecast is how fast the disk fills.
type forecast struct {
	Growth, GrowthNote string
	Full, FullNote     string
	Urgent             bool
}

func (s *Status) forecast(diskBytes int64) forecast {
	perDay := cost.RoughGrowth(s.Stats.Blocks)
	f := forecast{Growth: "≈ " + formatBytes(perDay), GrowthNote: "until the series are counted"}
	if report := s.Cost.Report; report != nil {
		perDay = report.Total.BytesPerDay
		f.Growth, f.GrowthNote = formatBytes(perDay), growthNote(report)
	}
	if perDay == 0 {
		f.Growth = "–"
	}
	room := s.FreeBytes - s.ReservedBytes
	level := s.levelsOffAt(perDay)
	switch {
	case s.FreeBytes < 0:
		f.Full, f.FullNote = "–", "the free space is not known"
	case room <= 0:
		f.Full, f.FullNote, f.Urgent = "Now", "writes are refused: free some space", true
	case perDay == 0:
		f.Full, f.FullNote = "–", "there is no growth to go by"
	case level-float64(diskBytes) < float64(room):
		f.Full, f.FullNote = "Never", "the store levels off near "+formatBytes(int64(level))
	default:
		days := room / perDay
		f.Full, f.FullNote, f.Urgent = formatDays(days), "at this growth", days < soon
	}
	return f
}

// growthNote says what a report's bytes a day are of. After an import, that is the newest history.
func growthNote(report *cost.Report) string {
	if !report.Recent.HasRate() {
		return "needs a minute in blocks"
	}
	return "over the newest " + formatDaysCovered(report.Recent)
}

// formatDaysCovered rounds, as a block ends a scrape before its time does.
func formatDaysCovered(p cost.Period) string {
	covered := time.Duration(min(p.Days, 100*365) * float64(day))
	if covered > 47*time.Hour {
		return formatSpan(covered.Round(day))
	}
	return formatSpan(covered + covered/50)
}

// levelsOffAt returns the size at which retention, or the bucket, takes away as much as comes.
func (s *Status) levelsOffAt(perDay int64) float64 {
	level := math.Inf(1)
	if s.Retention.Size > 0 {
		level = float64(s.Retention.Size)
	}
	longest := time.Duration(s.Retention.Time)
	for _, rule := range s.Retention.Rules {
		if *rule.Time == 0 || longest == 0 {
			longest = 0
			break
		}
		longest = max(longest, time.Duration(*rule.Time))
	}
	if longest > 0 {
		level = min(level, float64(perDay)*longest.Hours()/24)
	}
	if s.HasBucket {
		level = min(level, float64(perDay)*(s.LocalRetention+blockTime).Hours()/24)
	}
	return level
}

func formatDays(days int64) string {
	switch {
	case days == 0:
		return "Today"
	case days == 1:
		return "1 day"
	case days < 3*365:
		return formatCount(days) + " days"
	case days < 100*365:
		return fmt.Sprintf("%d years", days/365)
	}
	return "100+ years"
}
