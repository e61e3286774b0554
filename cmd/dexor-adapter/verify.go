package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

func (c *cli) addVerify() {
	cmd := c.app.Command("verify", "Check every checksum and decode every chunk. Exits with 1 if anything is damaged.")
	flags := addStoreFlags(cmd)
	salvage := cmd.Flag("salvage", "Also replace damaged files with what can be read of them. The originals are kept.").Bool()
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		cfg, err := flags.load()
		if err != nil {
			return err
		}
		return c.withStore(ctx, cfg, !*salvage, func(db *store.Store) error {
			bar := newProgressBar(c.stderr, "verify", true)
			problems := db.Verify(ctx, bar.Set)
			if bar.Clear(); ctx.Err() != nil {
				return ctx.Err()
			}
			for _, problem := range problems {
				fmt.Fprintln(c.stdout, problem)
			}
			switch stats := db.Stats(); {
			case len(problems) == 0:
				fmt.Fprintf(c.stdout, "%s is intact: %d blocks and %s of write-ahead log.\n", cfg.Storage.Path, len(stats.Blocks), units.Bytes(stats.LogBytes))
				return nil
			case *salvage:
				return cmp.Or(db.Salvage(ctx), fmt.Errorf("damaged files: %d. What could be read of them is back in the store; the originals are in %s/damaged", len(problems), cfg.Storage.Path))
			}
			return fmt.Errorf("files that failed the check: %d. Restore them from a backup, or run verify --salvage", len(problems))
		})
	}
}
