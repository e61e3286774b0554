package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/base/memory"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/server"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// storeFlags are those of the commands that work on a stopped store.
type storeFlags struct{ file, path *string }

func addStoreFlags(cmd *kingpin.CmdClause) storeFlags {
	return storeFlags{
		file: cmd.Flag("config.file", "The server's configuration file, for its bucket and retention.").PlaceHolder("FILE").String(),
		path: cmd.Flag("storage.path", "Data directory of a stopped server, or a snapshot.").PlaceHolder("data").String(),
	}
}

func (f storeFlags) load() (*config.Config, error) {
	return config.Load(*f.file, func(cfg *config.Config) {
		cfg.Storage.Path = cmp.Or(*f.path, cfg.Storage.Path)
		cfg.FitMemory(memory.FollowContainer())
	})
}

func (c *cli) withStore(ctx context.Context, cfg *config.Config, readOnly bool, work func(*store.Store) error) error {
	options := cfg.StoreOptions(server.NewLogger(c.stderr, config.Log{Level: "warn", Format: cfg.Log.Format}))
	options.ReadOnly, options.Manual = readOnly, true
	db, err := store.Open(ctx, cfg.Storage.Path, options)
	if err != nil {
		return err
	}
	return errors.Join(work(db), db.Close())
}

func (c *cli) addImport() {
	cmd := c.app.Command("import", "Copy data into a store. The source stays untouched. Safe to interrupt and to repeat.")
	flags := addStoreFlags(cmd)
	paths := cmd.Arg("path", "Prometheus data directory or block, or OpenMetrics text file.").Required().Strings()
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		cfg, err := flags.load()
		for i := 0; err == nil && i < len(*paths); i++ {
			err = migrate.CheckSource((*paths)[i], cfg.Storage.Path)
		}
		if err != nil {
			return err
		}
		cfg.Limits.MaxSeries, cfg.Storage.SeriesMemory = 0, 0 // old series are not active ones
		return c.withStore(ctx, cfg, false, func(db *store.Store) error {
			for _, path := range *paths {
				bar := newProgressBar(c.stderr, path, false)
				samples, err := migrate.Import(ctx, db, path, c.warnings(), bar.Set)
				if bar.Clear(); err != nil {
					return err
				}
				fmt.Fprintf(c.stdout, "Imported %s samples from %s.\n", units.Count(samples), path)
			}
			if err := db.Compact(ctx); err != nil {
				return err
			}
			var size int64
			for _, b := range db.Stats().Blocks {
				size += b.Size
			}
			fmt.Fprintf(c.stdout, "%s now holds %s of blocks.\n", cfg.Storage.Path, units.Bytes(size))
			return nil
		})
	}
}

// timeFlag is milliseconds, given as in Prometheus's API or as a date.
type timeFlag int64

func (t *timeFlag) String() string { return strconv.FormatInt(int64(*t), 10) }

func (t *timeFlag) Set(text string) error {
	for _, layout := range []string{time.RFC3339Nano, time.DateOnly} {
		if parsed, err := time.Parse(layout, text); err == nil {
			*t = timeFlag(parsed.UnixMilli())
			return nil
		}
	}
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || !(math.Abs(seconds) < 1e11) {
		return fmt.Errorf("%q is not a time such as 2026-01-31, 2026-01-31T12:00:00Z or Unix seconds", text)
	}
	*t = timeFlag(math.Round(seconds * 1000))
	return nil
}

func (c *cli) addExport() {
	cmd := c.app.Command("export", "Write a store's data as ordinary Prometheus blocks.")
	flags := addStoreFlags(cmd)
	selection := migrate.Selection{MinTime: math.MinInt64, MaxTime: math.MaxInt64}
	selectors := cmd.Flag("match", "Series selector. Repeatable. Default: all series.").PlaceHolder("SELECTOR").Strings()
	cmd.Flag("start", "First time: a date, RFC 3339 or Unix seconds.").PlaceHolder("TIME").SetValue((*timeFlag)(&selection.MinTime))
	cmd.Flag("end", "Last time, included.").PlaceHolder("TIME").SetValue((*timeFlag)(&selection.MaxTime))
	dir := cmd.Arg("outdir", "Directory for the blocks.").Required().String()
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		if selection.MinTime > selection.MaxTime {
			return errors.New("--start is after --end")
		}
		for _, text := range *selectors {
			selector, err := config.ParseSelector(text)
			if err != nil {
				return fmt.Errorf("--match: %w", err)
			}
			selection.Selectors = append(selection.Selectors, selector)
		}
		cfg, err := flags.load()
		if err != nil {
			return err
		}
		return c.withStore(ctx, cfg, true, func(db *store.Store) error {
			bar := newProgressBar(c.stderr, "export", false)
			blocks, samples, err := migrate.Export(ctx, db, selection, *dir, bar.Set)
			if bar.Clear(); err == nil {
				fmt.Fprintf(c.stdout, "Exported %s samples in %d blocks to %s.\n", units.Count(samples), blocks, *dir)
			}
			return err
		})
	}
}
