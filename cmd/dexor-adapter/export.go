package main

import (
	"context"
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

func (c *cli) addExport() {
	cmd := c.app.Command("export", "Write a store's data as ordinary Prometheus blocks.")
	flags := addStoreFlags(cmd)
	selectionFlags := addSelectionFlags(cmd)
	plain := cmd.Flag("plain-xor", "Leave out start timestamps, so that Prometheus 2 and Thanos can read every chunk.").Bool()
	dir := cmd.Arg("outdir", "Directory for the blocks.").Required().String()
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		selection, err := selectionFlags.selection()
		if err != nil {
			return err
		}
		cfg, err := flags.load()
		if err != nil {
			return err
		}
		return c.withStore(ctx, cfg, true, func(db *store.Store) error {
			return c.export(ctx, db, migrate.ExportOptions{Selection: selection, PlainXOR: *plain}, *dir)
		})
	}
}

func (c *cli) export(ctx context.Context, db *store.Store, options migrate.ExportOptions, dir string) error {
	bar := newProgressBar(c.stderr, "export", false)
	exported, err := migrate.Export(ctx, db, options, dir, bar.Set)
	bar.Clear()
	if err != nil {
		return err
	}
	fmt.Fprintf(c.stdout, "Exported %s samples in %d blocks to %s.\n", units.Count(exported.Samples), exported.Blocks, dir)
	switch {
	case exported.SeriesWithStarts > 0 && options.PlainXOR:
		c.note("Start timestamps were left out.")
	case exported.SeriesWithStarts > 0:
		c.warn("some series have start timestamps, so their chunks are XOR2 or its like for histograms, which Prometheus 2 and Thanos cannot read. " +
			"For those, export into an empty directory with --plain-xor")
	}
	return nil
}
