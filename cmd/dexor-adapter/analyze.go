package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/dexor-adapter/dexor-adapter/internal/analyze"
	"github.com/dexor-adapter/dexor-adapter/internal/analyze/numfile"
)

var marks = map[string]rune{",": ',', ";": ';', "|": '|', "tab": '\t', "space": ' ', ".": '.'}

// warnings takes what Prometheus's code has to say about the data that it reads.
func (c *cli) warnings() *slog.Logger {
	return slog.New(slog.NewTextHandler(c.stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func (c *cli) addAnalyze() {
	cmd := c.app.Command("analyze", "Show what Prometheus data, or a file of numbers, would take here. It only reads.")
	output := cmd.Flag("output", "One of table, json.").Default("table").Enum("table", "json")
	delimiter := cmd.Flag("delimiter", "Cell separator of number files, if it cannot be told: , ; | tab or space.").Enum(",", ";", "|", "tab", "space")
	decimal := cmd.Flag("decimal-mark", "Decimal mark of number files, if it cannot be told: . or ,").Enum(".", ",")
	paths := cmd.Arg("path", "Prometheus data directory or block, CSV file, or list of numbers.").Required().Strings()

	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		reports := []analyze.Report{}
		var errs []error
		for _, path := range *paths {
			bar := newProgressBar(c.stderr, path, true)
			report, err := analyze.Path(ctx, path, numfile.Format{Delimiter: marks[*delimiter], DecimalMark: marks[*decimal]}, c.warnings(), bar.Set)
			if bar.Clear(); ctx.Err() != nil {
				return ctx.Err()
			}
			if err == nil && *output == "table" {
				if len(reports) > 0 {
					fmt.Fprintln(c.stdout)
				}
				err = report.Print(c.stdout)
			}
			if errs = append(errs, err); err == nil {
				reports = append(reports, report)
			}
		}
		if *output == "json" && len(reports) > 0 {
			encoder := json.NewEncoder(c.stdout)
			encoder.SetIndent("", "  ")
			errs = append(errs, encoder.Encode(reports))
		}
		return errors.Join(errs...)
	}
}
