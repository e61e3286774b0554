package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/base/memory"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/server"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// storeFlags are those of the commands that work on a stopped store.
type storeFlags struct{ file, path *string }

func addStoreFlags(cmd *kingpin.CmdClause) storeFlags {
	return storeFlags{
		file: cmd.Flag("config.file", "The server's configuration file, for its bucket and limits.").PlaceHolder("FILE").String(),
		path: cmd.Flag("storage.path", "Data directory of a stopped server, or a snapshot.").PlaceHolder("data").String(),
	}
}

func (f storeFlags) load() (*config.Config, error) {
	return config.Load(*f.file, func(cfg *config.Config) {
		cfg.Storage.Path = cmp.Or(*f.path, cfg.Storage.Path)
		cfg.FitMemory(memory.FollowContainer())
	})
}

// withStore goes by the retention that the server last ran with, unless cfg has
// one. A file without any may belong to a server that gets its own from flags.
func (c *cli) withStore(ctx context.Context, cfg *config.Config, readOnly bool, work func(*store.Store) error) error {
	options := cfg.StoreOptions(server.NewLogger(c.stderr, config.Log{Level: "warn", Format: cfg.Log.Format}))
	options.ReadOnly, options.Manual = readOnly, true
	options.KeepRetention = cfg.Retention.Time == 0 && cfg.Retention.Size == 0 && len(cfg.Retention.Rules) == 0
	db, err := store.Open(ctx, cfg.Storage.Path, options)
	if err != nil {
		return err
	}
	workErr := work(db)
	closeErr := db.Close()
	return errors.Join(workErr, closeErr)
}
