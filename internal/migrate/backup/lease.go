package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const markText = "These are backups of dexor-adapter, which share their files: remove none by hand. See \"dexor-adapter backup --help\".\n"

// goodbyeTime bounds the giving up of a lease or a pin, which would lapse anyway.
const goodbyeTime = 5 * time.Second

// ErrBusy reports that another process holds the lease.
var ErrBusy = errors.New("another backup or prune is at work there")

// mark makes an empty place one of backups, and refuses any other.
func (p *Place) mark(ctx context.Context) error {
	if err := checkOutsideStores(p.folder); err != nil {
		return err
	}
	names, err := p.top(ctx)
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return isClutter(name) || name == catalog.BackupsMark+bucket.SwapSuffix })
	switch {
	case slices.Contains(names, manifest.FileName):
		return fmt.Errorf("%s is a data directory, a snapshot or a node's bucket.prefix: give the backups a folder or prefix of their own", p.Name)
	case IsPlace(names):
		return nil
	case len(names) > 0:
		return fmt.Errorf("%s has %s in it, and no backups: give them an empty or new folder or prefix of their own", p.Name, names[0])
	}
	return withOwner(p.objects.Put(ctx, catalog.BackupsMark, []byte(markText)))
}

// isClutter reports whether a name is one that file systems and desktops put into empty folders.
func isClutter(name string) bool {
	return strings.HasPrefix(name, ".") || strings.TrimSuffix(name, "/") == "lost+found"
}

// checkOutsideStores refuses a folder that would be lost with a store.
func checkOutsideStores(folder string) error {
	if folder == "" {
		return nil
	}
	for dir := realPath(folder); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		contents, _ := vfs.ReadFile(vfs.Disk{}, filepath.Join(filepath.Dir(dir), manifest.FileName)) // few folders have one
		if bytes.HasPrefix(contents, []byte(manifest.Format.Magic)) {
			return fmt.Errorf("%s lies within the store in %s, and would be lost with it: choose a folder on another disk, or a bucket", folder, filepath.Dir(dir))
		}
	}
	return nil
}

// realPath follows the links in as much of a path as exists.
func realPath(path string) string {
	path, _ = filepath.Abs(path) // without a working directory, all that follows fails too
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(realPath(parent), filepath.Base(path))
	}
	return path
}

// whileHolding runs work with the lease, and ends its context if that is lost.
func (p *Place) whileHolding(ctx context.Context, work func(context.Context) error) error {
	defer p.release(ctx)
	waiting := time.AfterFunc(p.reach.Lease/4, func() {
		p.warnf("waiting up to %s to learn whether an earlier backup or prune is still at work in %s", p.reach.Lease, p.Name)
	})
	err := p.objects.Hold(ctx)
	waiting.Stop()
	if errors.Is(err, bucket.ErrOtherWriter) {
		return fmt.Errorf("%s: %w. Try again when it has ended", p.Name, ErrBusy)
	} else if err != nil {
		return withOwner(err)
	}
	held, stop := context.WithCancelCause(ctx)
	var heartbeat sync.WaitGroup
	defer heartbeat.Wait()
	defer stop(nil)
	heartbeat.Go(func() {
		every(held, p.objects.Heartbeat(), func() {
			// Other failures may pass.
			if err := p.answer(held); errors.Is(err, ErrBusy) {
				stop(err)
			}
		})
	})
	err = work(held)
	if cause := context.Cause(held); err != nil && errors.Is(cause, ErrBusy) {
		return cause
	}
	return withOwner(err)
}

// answer fails with ErrBusy if anyone else has had the lease since it was taken.
// It comes before each step that another writer would make unsafe.
func (p *Place) answer(ctx context.Context) error {
	err := p.objects.Answer(ctx)
	if !p.objects.Holding() {
		return fmt.Errorf("%s: this process was silent for too long, and %w or has been. Run it again", p.Name, ErrBusy)
	}
	return err
}

func (p *Place) release(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), goodbyeTime)
	defer cancel()
	_ = p.objects.Release(ctx) // the next writer then waits for it to lapse
}

// every calls do at intervals until ctx ends.
func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}
