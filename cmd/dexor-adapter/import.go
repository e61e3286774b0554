package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const sourceHelp = "URL of Prometheus, VictoriaMetrics or another adapter; folder of Prometheus's or Thanos's blocks, or of backups; .yml file of a bucket; " +
	"file of OpenMetrics, Prometheus text, promtool's dump or JSON lines, also gzip or zstd; or - for standard input."

func (c *cli) addImport() {
	cmd := c.app.Command("import", "Copy data into a running adapter or a stopped one's directory. The source stays untouched. Safe to interrupt and to repeat.")
	url := cmd.Flag("url", "Base URL of the running adapter, in place of --storage.path.").PlaceHolder("URL").String()
	access := addAccessFlags(cmd, "url", "the adapter")
	local := addStoreFlags(cmd)
	sources := addSourceFlags(cmd, sourceHelp)
	keep := cmd.Flag("keep-existing", "Leave a sample that the store has already, instead of overwriting it.").Bool()
	journalDir := cmd.Flag("resume-dir", "Where to note the progress. Default: dexor-adapter in the user's cache directory.").PlaceHolder("DIR").String()

	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		options, err := c.importOptions(sources)
		if err != nil {
			return err
		}
		options.KeepExisting, options.JournalDir = *keep, *journalDir
		if options.JournalDir == "" {
			options.JournalDir = defaultJournalDir()
		}
		switch {
		case *url == "":
			return c.importOffline(ctx, local, sources.names(), options)
		case *local.path != "" || *local.file != "":
			return errors.New("give either --url, for a running adapter, or --storage.path and --config.file, for a stopped one")
		}
		return c.importOnline(ctx, *url, access, sources.names(), options)
	}
}

// defaultJournalDir falls back on $TMPDIR, as a container's user has no home.
func defaultJournalDir() string {
	if cache, err := os.UserCacheDir(); err == nil {
		dir := filepath.Join(cache, "dexor-adapter")
		if err := os.MkdirAll(dir, 0o700); err == nil {
			return dir
		}
	}
	return filepath.Join(os.TempDir(), fmt.Sprint("dexor-adapter-", os.Getuid()))
}

func checkSources(names []string, storePath string) error {
	for _, name := range names {
		if err := migrate.CheckSource(name, storePath); err != nil {
			return err
		}
	}
	return nil
}

func (c *cli) importOffline(ctx context.Context, flags storeFlags, names []string, options migrate.Options) error {
	cfg, err := flags.load()
	if err != nil {
		return err
	}
	for _, warning := range cfg.Warnings() {
		c.warn(warning)
	}
	if err := checkSources(names, cfg.Storage.Path); err != nil {
		return err
	}
	if isInUse(cfg.Storage.Path) {
		return fmt.Errorf("%s is in use by another dexor-adapter: to import while that runs, give its address, as in --url http://127.0.0.1:9201", cfg.Storage.Path)
	}
	return c.withStore(ctx, cfg, false, func(db *store.Store) error {
		return c.runImport(ctx, migrate.LocalTarget(db, cfg.Policy()), names, options, func() error {
			if err := db.Merge(ctx); err != nil {
				return fmt.Errorf("all is stored, but merging or uploading failed; the server will try again: %w", err)
			}
			var size int64
			for _, b := range db.Stats().Blocks {
				size += b.Size
			}
			fmt.Fprintf(c.stdout, "%s now holds %s of blocks.\n", cfg.Storage.Path, units.Bytes(size))
			return nil
		})
	})
}

func isInUse(dir string) bool {
	lock, err := vfs.Disk{}.Lock(dir)
	if err == nil {
		_ = lock.Close()
	}
	return errors.Is(err, vfs.ErrLocked)
}

func (c *cli) importOnline(ctx context.Context, url string, flags accessFlags, names []string, options migrate.Options) error {
	if err := checkSources(names, ""); err != nil {
		return err
	}
	access, err := flags.access()
	if err != nil {
		return err
	}
	client, err := httpapi.New(url, access)
	if err != nil {
		return fmt.Errorf("--url: %w", err)
	}
	defer client.Close()
	target := &migrate.RemoteTarget{Client: client, Retry: options.Retry}
	return c.runImport(ctx, target, names, options, func() error {
		if err := target.StartMerge(ctx); err != nil {
			c.warn(fmt.Sprintf("all is stored, but the new blocks are merged only with time: %v", err))
		}
		return nil
	})
}

func (c *cli) runImport(ctx context.Context, target migrate.Target, names []string, options migrate.Options, merge func() error) error {
	importer, err := migrate.NewImporter(ctx, target, options)
	if err != nil {
		return err
	}
	defer importer.Close()
	err = c.copyAndCheck(ctx, importer, names)
	totals := importer.Totals()
	switch {
	case errors.Is(err, migrate.ErrMissing):
		return err
	case err != nil && totals.Samples == 0:
		return fmt.Errorf("%w\nNo sample was stored", plainInterruption(ctx, err))
	case err != nil:
		return fmt.Errorf("%w\n%s samples were stored before that. Run the same command again to go on", plainInterruption(ctx, err), units.Count(totals.Samples))
	}
	if totals.Samples == 0 {
		return totals.Shortfall()
	}
	return errors.Join(merge(), totals.Shortfall())
}

func (c *cli) copyAndCheck(ctx context.Context, importer *migrate.Importer, names []string) error {
	for _, name := range names {
		if err := c.copySource(ctx, importer, name); err != nil {
			return err
		}
	}
	bar := newProgressBar(c.stderr, "check", false)
	checked, err := importer.Check(ctx, bar.Set)
	bar.Clear()
	totals := importer.Totals()
	if totals.Duplicates > 0 {
		fmt.Fprintf(c.stdout, "Left out %s samples, for which the store has another replica's.\n", units.Count(totals.Duplicates))
	}
	if totals.Dropped > 0 {
		fmt.Fprintf(c.stdout, "Dropped %s samples by relabelling.\n", units.Count(totals.Dropped))
	}
	// An import that is incomplete ends with that, and not with a word that could pass for success.
	if err == nil && totals.Shortfall() == nil {
		fmt.Fprintln(c.stdout, describeCheck(checked))
	}
	return err
}

func (c *cli) copySource(ctx context.Context, importer *migrate.Importer, name string) error {
	src, err := importer.Open(ctx, name)
	if err != nil {
		return err
	}
	defer src.Close()
	if src.Description != "" {
		c.note(fmt.Sprintf("Reading %s: %s.", src.Name, src.Description))
	}
	bar := newProgressBar(c.stderr, src.Name, false)
	samples, err := importer.Copy(ctx, src, bar.Set)
	bar.Clear()
	if err != nil {
		return err
	}
	fmt.Fprintf(c.stdout, "Imported %s samples from %s.\n", units.Count(samples), src.Name)
	return nil
}

func describeCheck(checked transfer.Checked) string {
	if checked == (transfer.Checked{Equal: checked.Equal}) {
		return fmt.Sprintf("Checked: the store has all %s samples, bit for bit.", units.Count(checked.Equal))
	}
	text := fmt.Sprintf("Checked: the store has %s samples bit for bit", units.Count(checked.Equal))
	for _, class := range []struct {
		samples int64
		what    string
	}{
		{checked.Counted, "are there by count, in series that have more or fewer in that time"},
		{checked.Different, "are in series that have other values in that time"},
		{checked.Expired, "have expired"},
		{checked.Missing, "are gone"},
	} {
		if class.samples > 0 {
			text += fmt.Sprintf("; %s %s", units.Count(class.samples), class.what)
		}
	}
	return text + "."
}
