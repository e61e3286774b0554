package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/analyze/numfile"
	"github.com/dexor-adapter/dexor-adapter/internal/base/memory"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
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
	sources := addSourceFlags(cmd, "Any source of import, a CSV file, or a list of numbers.")

	c.commands[cmd.FullCommand()] = func(ctx context.Context) (err error) {
		options := analyze.Options{Config: config.Default(), Table: numfile.Format{
			Delimiter: marks[*delimiter], DecimalMark: marks[*decimal], Header: answers[*header], TimeColumn: answers[*timeColumn],
		}}
		options.Config.FitMemory(memory.FollowContainer())
		options.Import, err = c.importOptions(sources)
		if err != nil {
			return err
		}
		return c.analyze(ctx, sources.names(), options, *output == "json")
	}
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
