package main

import (
	"context"
	"errors"
	"fmt"
	"text/tabwriter"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/backup"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
)

// filesAtOnce hides the latency of a bucket.
const filesAtOnce = 4

// placeFlags say where backups are, and how long to wait for them.
type placeFlags struct {
	name              *string
	patience, timeout config.Duration
}

func addPlaceFlags(cmd *kingpin.CmdClause, argument string) *placeFlags {
	f := &placeFlags{patience: config.Duration(5 * time.Minute), timeout: config.Duration(backup.DefaultTimeout)}
	cmd.Flag("retry-for", "How long to keep trying a request that fails.").PlaceHolder("5m").SetValue(&settingFlag{into: &f.patience})
	cmd.Flag("timeout", "Limit for one request to the folder or bucket, and as much again for each 8 MiB that it moves.").PlaceHolder("2m").SetValue(&settingFlag{into: &f.timeout})
	f.name = cmd.Arg(argument, "Folder of the backups, or .yml file of their bucket.").Required().String()
	return f
}

func (c *cli) retrier(f *placeFlags) httpapi.Retrier {
	return httpapi.Retrier{Patience: time.Duration(f.patience), Notify: c.warn}
}

func (c *cli) openPlace(f *placeFlags, bar *progressBar) (*backup.Place, error) {
	return source.Backups(*f.name, backup.Reach{
		Retry: c.retrier(f), Timeout: time.Duration(f.timeout), TimeoutKey: "--timeout", Parallel: filesAtOnce, Warn: c.warn, Progress: bar.Set,
	})
}

type backupFlags struct {
	url                                *string
	access                             accessFlags
	list, verify, prune, force, dryRun *bool
	count                              *int
	age, recheckAfter                  config.Duration
	place                              *placeFlags
}

func (c *cli) addBackup() {
	cmd := c.app.Command("backup", "Copy a running adapter's store to a folder or a bucket; or list, verify or prune the backups there. Safe to interrupt and to repeat.")
	f := &backupFlags{}
	f.url = cmd.Flag("url", "Base URL of the adapter to back up.").PlaceHolder("URL").String()
	f.access = addAccessFlags(cmd, "url", "the adapter")
	cmd.Flag("recheck-after", "Trust a file that an earlier backup has read back within this time by its size. Default: read all again.").
		PlaceHolder("DURATION").SetValue(&settingFlag{into: &f.recheckAfter})
	f.list = cmd.Flag("list", "List the backups, and make none.").Bool()
	f.verify = cmd.Flag("verify", "Read every file of every backup and compare its checksum, and make none. Exits with 1 unless all are whole.").Bool()
	f.prune = cmd.Flag("prune", "Apply --keep and --keep-for, and make no backup.").Bool()
	f.count = cmd.Flag("keep", "Remove all but the latest N backups, and those that --keep-for keeps.").PlaceHolder("N").Int()
	cmd.Flag("keep-for", "Remove the backups that are older than this, but for the latest, and those that --keep keeps.").PlaceHolder("DURATION").SetValue(&settingFlag{into: &f.age})
	f.dryRun = cmd.Flag("dry-run", "With --prune, only say what would be removed.").Bool()
	f.force = cmd.Flag("force", "With --prune, also remove the last backup from before the store lost more than half of its samples.").Bool()
	f.place = addPlaceFlags(cmd, "dest")
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error { return c.backup(ctx, f) }
}

func (f *backupFlags) keep() backup.Keep {
	return backup.Keep{Count: *f.count, Age: time.Duration(f.age)}
}

func (f *backupFlags) check() error {
	modes := 0
	for _, isChosen := range []bool{*f.url != "", *f.list, *f.verify, *f.prune} {
		if isChosen {
			modes++
		}
	}
	hasBound := f.keep() != backup.Keep{}
	switch {
	case modes != 1:
		return errors.New("give one of --url, to make a backup of that adapter, --list, --verify and --prune")
	case *f.count < 0:
		return errors.New("--keep must be 1 or more")
	case *f.prune && !hasBound:
		return errors.New("--prune needs --keep or --keep-for, of more than zero")
	case hasBound && (*f.list || *f.verify):
		return errors.New("--keep and --keep-for go with --url or --prune")
	case (*f.dryRun || *f.force) && !*f.prune:
		return errors.New("--dry-run and --force go with --prune")
	}
	return nil
}

func (c *cli) backup(ctx context.Context, f *backupFlags) error {
	if err := f.check(); err != nil {
		return err
	}
	bar := newProgressBar(c.stderr, "backup", false)
	place, err := c.openPlace(f.place, bar)
	if err != nil {
		return err
	}
	switch {
	case *f.url != "":
		return c.makeBackup(ctx, f, place, bar)
	case *f.prune:
		pruned, err := place.Prune(ctx, backup.PruneOptions{Keep: f.keep(), Now: time.Now(), Force: *f.force, DryRun: *f.dryRun})
		bar.Clear()
		c.printPruned(pruned, *f.dryRun, err == nil)
		return err
	case *f.verify:
		return c.verifyBackups(ctx, place, bar)
	}
	backups, err := place.List(ctx)
	if err != nil {
		return err
	}
	return c.printBackups(backups)
}

func (c *cli) makeBackup(ctx context.Context, f *backupFlags, place *backup.Place, bar *progressBar) error {
	access, err := f.access.access()
	if err != nil {
		return err
	}
	client, err := httpapi.New(*f.url, access)
	if err != nil {
		return fmt.Errorf("--url: %w", err)
	}
	defer client.Close()
	options := backup.Options{RecheckAfter: time.Duration(f.recheckAfter), Keep: f.keep()}
	result, err := place.BackUp(ctx, backup.Remote(client, c.retrier(f.place)), options)
	bar.Clear()
	b := result.Backup
	if b == nil {
		return err
	}
	if b.Samples == 0 {
		c.warn(fmt.Sprintf("%s has no samples", client))
	}
	fmt.Fprintf(c.stdout, "Made %s in %s: %s samples in %s, of which %s were copied. It is whole, and checked by its checksums.\n",
		b, place.Name, units.Count(b.Samples), units.Bytes(b.Bytes()), units.Bytes(result.Copied))
	c.printPruned(result.Pruned, false, false)
	return err
}

func (c *cli) printPruned(pruned backup.Pruned, dryRun, evenIfNothing bool) {
	verb := "Removed"
	if dryRun {
		verb = "Would remove"
	}
	for _, b := range pruned.Backups {
		fmt.Fprintf(c.stdout, "%s %s.\n", verb, b)
	}
	if pruned.Files > 0 {
		fmt.Fprintf(c.stdout, "%s %d files that no other backup needs.\n", verb, pruned.Files)
	} else if len(pruned.Backups) == 0 && evenIfNothing {
		fmt.Fprintln(c.stdout, "There is nothing to remove.")
	}
}

func (c *cli) verifyBackups(ctx context.Context, place *backup.Place, bar *progressBar) error {
	backups, err := place.Verify(ctx)
	bar.Clear()
	if err != nil {
		return err
	}
	if err := c.printBackups(backups); err != nil {
		return err
	}
	faulty := 0
	for _, b := range backups {
		if b.Fault != nil {
			faulty++
		}
	}
	switch {
	case len(backups) == 0:
		return fmt.Errorf("%s has no backup that ran to its end", place.Name)
	case faulty > 0:
		return fmt.Errorf("%d of %d backups are not whole. A new backup, without --recheck-after, mends the files that the adapter still has", faulty, len(backups))
	}
	fmt.Fprintln(c.stdout, "Every file was read, and has its checksum.")
	return nil
}

func (c *cli) printBackups(backups []*backup.Backup) error {
	table := tabwriter.NewWriter(c.stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "BACKUP\tTIME\tSAMPLES\tFROM\tTO\tSIZE\tSTATE")
	for _, b := range backups {
		state, began, from, to := "whole", "-", "-", "-"
		if b.Fault != nil {
			state = fmt.Sprint("not whole: ", b.Fault)
		}
		if !b.Time.IsZero() {
			began = backup.FormatTime(b.Time)
		}
		if b.Samples > 0 {
			from, to = catalog.FormatTime(b.MinTime), catalog.FormatTime(b.MaxTime)
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n", b.Number, began, units.Count(b.Samples), from, to, units.Bytes(b.Bytes()), state)
	}
	return table.Flush()
}
