package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
)

// timeFlag is milliseconds, given as in Prometheus's API or as a date.
type timeFlag struct {
	into *int64
	// isEnd makes a date stand for its last millisecond.
	isEnd bool
}

func (t timeFlag) String() string { return strconv.FormatInt(*t.into, 10) }

func (t timeFlag) Set(text string) error {
	if text == "now" {
		*t.into = time.Now().UnixMilli()
		return nil
	}
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		if t.isEnd {
			date = date.Add(24*time.Hour - time.Millisecond)
		}
		*t.into = date.UnixMilli()
		return nil
	}
	if moment, err := time.Parse(time.RFC3339Nano, text); err == nil {
		*t.into = moment.UnixMilli()
		return nil
	}
	// 2026 and 20260131 are far more likely a year and a date than seconds of 1970.
	_, notYear := time.Parse("2006", text)
	_, notDate := time.Parse("20060102", text)
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || !(math.Abs(seconds) < 1e11) || (notYear == nil || notDate == nil) && (text[:2] == "19" || text[:2] == "20") {
		return fmt.Errorf("%q is not a time such as 2026-01-31, 2026-01-31T12:00:00Z or Unix seconds", text)
	}
	*t.into = int64(math.Round(seconds * 1000))
	return nil
}

type selectionFlags struct {
	times     source.Selection
	selectors *[]string
}

func addSelectionFlags(cmd *kingpin.CmdClause) *selectionFlags {
	f := &selectionFlags{times: source.Everything()}
	f.selectors = cmd.Flag("match", "Series selector. Repeatable. Default: all series.").PlaceHolder("SELECTOR").Strings()
	cmd.Flag("start", "First time: a date in UTC, RFC 3339 or Unix seconds.").PlaceHolder("TIME").SetValue(timeFlag{into: &f.times.MinTime})
	cmd.Flag("end", "Last time, included. A date includes that day.").PlaceHolder("TIME").SetValue(timeFlag{into: &f.times.MaxTime, isEnd: true})
	return f
}

func (f *selectionFlags) selection() (source.Selection, error) {
	selection := f.times
	if selection.MinTime > selection.MaxTime {
		return selection, errors.New("--start is after --end")
	}
	for _, text := range *f.selectors {
		selector, err := config.ParseSelector(text)
		if err != nil {
			return selection, fmt.Errorf("--match: %w", err)
		}
		selection.Selectors = append(selection.Selectors, selector)
	}
	return selection, nil
}
