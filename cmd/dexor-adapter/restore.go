package main

import (
	"context"
	"fmt"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate"
)

// addAtFlag returns where the time will be, which stays zero without the flag.
func addAtFlag(cmd *kingpin.CmdClause) *time.Time {
	var milliseconds int64
	at := new(time.Time)
	cmd.Flag("at", "Take the latest backup that began by this time: a date in UTC, which includes that day, RFC 3339 or Unix seconds. Default: the latest.").
		PlaceHolder("TIME").Action(func(*kingpin.ParseContext) error { *at = time.UnixMilli(milliseconds); return nil }).
		SetValue(timeFlag{into: &milliseconds, isEnd: true})
	return at
}

func (c *cli) addRestore() {
	cmd := c.app.Command("restore", "Make a data directory from a backup. It overwrites no store. Safe to interrupt and to repeat.")
	dir := cmd.Flag("storage.path", "The data directory to make. It must be empty or missing.").PlaceHolder("DIR").Required().String()
	at := addAtFlag(cmd)
	flags := addPlaceFlags(cmd, "source")
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		bar := newProgressBar(c.stderr, "restore", false)
		place, err := c.openPlace(flags, bar)
		if err != nil {
			return err
		}
		if err := migrate.CheckSource(*flags.name, *dir); err != nil {
			return err
		}
		chosen, err := place.Choose(ctx, *at)
		if err != nil {
			return err
		}
		c.note(fmt.Sprintf("Restoring %s from %s.", chosen, place.Name))
		copied, err := place.Restore(ctx, chosen, vfs.Disk{}, *dir)
		bar.Clear()
		if err != nil {
			return err
		}
		fmt.Fprintf(c.stdout, "Restored %s to %s: %s samples in %s, of which %s were copied now. Every file has its checksum.\n",
			chosen, *dir, units.Count(chosen.Samples), units.Bytes(chosen.Bytes()), units.Bytes(copied))
		return nil
	}
}
