package promdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/tsdb/record"
	"github.com/prometheus/prometheus/tsdb/wlog"
)

func (d *Dir) losef(format string, args ...any) {
	d.Losses = append(d.Losses, fmt.Sprintf(format, args...))
}

// mendLogs takes the damaged records out of the copy. Prometheus would drop all that follows them.
func (d *Dir) mendLogs() error {
	checkpoint, covered, err := wlog.LastCheckpoint(filepath.Join(d.scratch, "wal"))
	switch {
	case errors.Is(err, record.ErrNotFound):
		err = d.mendLog("wal", 0, true)
	case err == nil:
		err = errors.Join(d.mendLog(filepath.Join("wal", filepath.Base(checkpoint)), 0, false), d.mendLog("wal", covered+1, true))
	}
	if err != nil {
		return err
	}
	return d.mendLog("wbl", -1, true)
}

// mendLog mends the segments of a directory from the number first on, or with -1 from the lowest.
func (d *Dir) mendLog(log string, first int, isGrowing bool) error {
	dir := filepath.Join(d.scratch, log)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	var numbers []int
	for _, entry := range entries {
		number, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if number >= first {
			numbers = append(numbers, number)
		} else if err := os.Remove(filepath.Join(dir, entry.Name())); err != nil { // the checkpoint has it
			return err
		}
	}
	slices.Sort(numbers)
	for i, number := range numbers {
		if first < 0 {
			first = number
		}
		if i == 0 && number > first || i > 0 && number > numbers[i-1]+1 {
			d.losef("%s is missing", wlog.SegmentName(log, number-1))
		}
		if err := d.mendSegment(wlog.SegmentName(log, number), isGrowing && i == len(numbers)-1); err != nil {
			return err
		}
		// Prometheus opens no log whose numbers have a gap.
		if err := os.Rename(wlog.SegmentName(dir, number), wlog.SegmentName(dir, first+i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *Dir) mendSegment(name string, mayBeTorn bool) error {
	path := filepath.Join(d.scratch, name)
	contents, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	s := readSegment(contents)
	switch {
	case s.damagedAt >= 0:
		d.losef("%s is damaged at byte %d; its %d whole records were read", name, s.damagedAt, len(s.records))
	case s.torn && !mayBeTorn:
		d.losef("%s is cut short", name)
	case !s.torn:
		return nil
	}
	return os.WriteFile(path, s.encode(), 0o600)
}

// noteReplay takes from Prometheus's counters what it only logs.
func (d *Dir) noteReplay(counters prometheus.Gatherer) error {
	families, err := counters.Gather()
	for _, family := range families {
		for _, m := range family.GetMetric() {
			count := m.GetCounter().GetValue()
			if count == 0 {
				continue
			}
			switch family.GetName() {
			case "prometheus_tsdb_wal_corruptions_total":
				d.losef("the write-ahead log has a record that cannot be decoded, and was read only up to that")
			case "prometheus_tsdb_wal_replay_unknown_refs_total", "prometheus_tsdb_wbl_replay_unknown_refs_total":
				if kind := m.GetLabel()[0].GetValue(); kind == "samples" || kind == "histograms" {
					d.losef("%.0f %s in the write-ahead log are of series whose labels it lacks", count, kind)
				}
			}
		}
	}
	return err
}
