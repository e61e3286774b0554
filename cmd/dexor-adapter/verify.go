package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/server"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/rebuild"
)

func (c *cli) addVerify() {
	cmd := c.app.Command("verify", "Check every checksum and decode every chunk. Exits with 1 if anything is damaged or set aside.")
	flags := addStoreFlags(cmd)
	salvage := cmd.Flag("salvage", "Also repair damaged files from the bucket, or replace them with what can be read of them. The originals are kept.").Bool()
	rebuilding := cmd.Flag("rebuild", "First make a new manifest from the blocks, on disk and in the bucket, and take back what was set aside. Deletes no file.").Bool()
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		cfg, err := flags.load()
		if err != nil {
			return err
		}
		if *rebuilding {
			if err := c.rebuild(ctx, cfg); err != nil {
				return err
			}
		}
		return c.withStore(ctx, cfg, !*salvage, func(db *store.Store) error { return c.verify(ctx, db, *salvage) })
	}
}

func (c *cli) rebuild(ctx context.Context, cfg *config.Config) error {
	logger := server.NewLogger(c.stderr, config.Log{Level: "warn", Format: cfg.Log.Format})
	report, err := store.Rebuild(ctx, cfg.Storage.Path, cfg.StoreOptions(logger))
	if err != nil {
		return fmt.Errorf("rebuild: %w", err)
	}
	fmt.Fprintf(c.stdout, "The new manifest has %d blocks, %d of which the old one lacked. Files taken back from %s: %d.\n",
		report.Blocks, report.Added, catalog.SetAsideDir, report.TakenBack)
	if report.Superseded > 0 {
		fmt.Fprintf(c.stdout, "Files whose samples are also in later blocks: %d. They are in %s; delete them once the data is as you want it.\n",
			report.Superseded, filepath.Join(cfg.Storage.Path, rebuild.SupersededDir))
	}
	for _, doubt := range report.Doubts {
		fmt.Fprintln(c.stdout, "Note:", doubt)
	}
	for _, conflict := range report.Conflicts {
		fmt.Fprintln(c.stdout, conflict)
	}
	return nil
}

func (c *cli) verify(ctx context.Context, db *store.Store, salvage bool) error {
	bar := newProgressBar(c.stderr, "verify", true)
	problems := db.Verify(ctx, bar.Set)
	bar.Clear()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	damaged, hasNested := 0, false
	for _, problem := range problems {
		fmt.Fprintln(c.stdout, problem)
		_, setAside := errors.AsType[*store.SetAsideError](problem)
		_, nested := errors.AsType[*catalog.NestedError](problem)
		if !setAside && !nested {
			damaged++
		}
		hasNested = hasNested || nested
	}
	switch stats := db.Stats(); {
	case len(problems) == 0:
		fmt.Fprintf(c.stdout, "%s is intact: %d blocks and %s of write-ahead log.\n", db.Dir(), len(stats.Blocks), units.Bytes(stats.LogBytes))
		return nil
	case hasNested:
		return errors.New("the data directory has another store inside it, whose samples are not served")
	case damaged < len(problems):
		// A block that seems lost is likely in one of those, so salvaging would be a mistake.
		return errors.New("the manifest does not account for all files. Run verify --rebuild, or delete them")
	case !salvage:
		return fmt.Errorf("files that failed the check: %d. Restore them from a backup, or run verify --salvage", damaged)
	}
	if err := db.Salvage(ctx); err != nil {
		return err
	}
	if len(db.Damage()) == 0 && len(db.Verify(ctx, func(int64, int64) {})) == 0 {
		fmt.Fprintf(c.stdout, "Damaged files: %d. The bucket had good copies, so nothing is lost, and %s is intact now.\n", damaged, db.Dir())
		return nil
	}
	return fmt.Errorf("damaged files: %d. What could be read of them is back in the store; the originals are in %s/damaged", damaged, db.Dir())
}
