package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/analyze/numfile"
	"github.com/dexor-adapter/dexor-adapter/internal/base/memory"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/store/ageing"
)

var (
	marks   = map[string]rune{",": ',', ";": ';', "|": '|', "tab": '\t', "space": ' ', ".": '.'}
	answers = map[string]numfile.Answer{"yes": numfile.Yes, "no": numfile.No}
)

func (c *cli) addAnalyze() {
	cmd := c.app.Command("analyze", "Show what the data of any source, or a file of numbers, would take here. It only reads.")
	output := cmd.Flag("output", "One of table, json.").Default("table").Enum("table", "json")
	delimiter := cmd.Flag("delimiter", "Cell separator of number files, if it cannot be told: , ; | tab or space.").Enum(",", ";", "|", "tab", "space")
	decimal := cmd.Flag("decimal-mark", "Decimal mark of number files, if it cannot be told: . or ,").Enum(".", ",")
	header := cmd.Flag("header", "Whether the first row of a number file has names, if it cannot be told: yes or no.").Enum("yes", "no")
	timeColumn := cmd.Flag("time-column", "Whether the first column of a number file is time, if it cannot be told: yes or no.").Enum("yes", "no")
	precision := cmd.Flag("precision", "Also try ageing to this precision, such as 1%.").String()
	resolution := cmd.Flag("resolution", "Also try ageing to this resolution, such as 5m.").String()
	sources := addSourceFlags(cmd, "Any source of import, a CSV file, or a list of numbers.")

	c.commands[cmd.FullCommand()] = func(ctx context.Context) (err error) {
		options := analyze.Options{Config: config.Default(), Table: numfile.Format{
			Delimiter: marks[*delimiter], DecimalMark: marks[*decimal], Header: answers[*header], TimeColumn: answers[*timeColumn],
		}}
		options.Config.FitMemory(memory.FollowContainer())
		options.Ageing, err = parseLevel(*precision, *resolution)
		if err != nil {
			return err
		}
		options.Import, err = c.importOptions(sources)
		if err != nil {
			return err
		}
		return c.analyze(ctx, sources.names(), options, *output == "json")
	}
}

func parseLevel(precision, resolution string) (level ageing.Level, err error) {
	if precision != "" {
		level.Precision, err = ageing.ParsePrecision(precision)
		if err != nil {
			return level, fmt.Errorf("--precision: %w", err)
		}
	}
	if resolution == "" {
		return level, nil
	}
	interval, err := model.ParseDuration(resolution)
	if err == nil {
		err = ageing.CheckResolution(time.Duration(interval))
	}
	if err != nil {
		return level, fmt.Errorf("--resolution: %w", err)
	}
	level.Resolution = time.Duration(interval).Milliseconds()
	return level, nil
}

// analyze goes on after a source that fails.
func (c *cli) analyze(ctx context.Context, names []string, options analyze.Options, asJSON bool) error {
	var reports []analyze.Report
	var errs []error
	for _, name := range names {
		label := name
		if source.IsURL(name) { // which may hold a password
			label = "analyze"
		}
		bar := newProgressBar(c.stderr, label, true)
		report, err := analyze.Path(ctx, name, options, bar.Set)
		bar.Clear()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			errs = append(errs, err)
			continue
		}
		if !asJSON && len(reports) > 0 {
			fmt.Fprintln(c.stdout)
		}
		if !asJSON {
			errs = append(errs, report.Print(c.stdout))
		}
		reports = append(reports, report)
	}
	if asJSON && len(reports) > 0 {
		encoder := json.NewEncoder(c.stdout)
		encoder.SetIndent("", "  ")
		errs = append(errs, encoder.Encode(reports))
	}
	return errors.Join(errs...)
}
