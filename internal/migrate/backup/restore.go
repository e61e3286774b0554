package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Restore makes an empty or missing directory the data directory that a backup
// has, or finishes one that was begun. It returns the bytes that it copied.
func (p *Place) Restore(ctx context.Context, b *Backup, fs vfs.FS, dir string) (copied int64, _ error) {
	// A backup of a newer release is refused before anything is written.
	if _, err := p.Manifest(ctx, b); err != nil {
		return 0, explainLoss(b, err)
	}
	if err := vfs.MakeDirs(fs, dir); err != nil {
		return 0, fmt.Errorf("create the data directory (--storage.path): %w", withOwner(err))
	}
	lock, err := fs.Lock(dir)
	if errors.Is(err, vfs.ErrLocked) {
		return 0, fmt.Errorf("%s (--storage.path) is in use by another dexor-adapter, and is left as it is: restore into an empty or missing directory", dir)
	} else if err != nil {
		return 0, withOwner(err)
	}
	defer lock.Close()
	r := &restore{Place: p, fs: fs, dir: dir}
	err = r.restore(ctx, b)
	return r.copied.Load(), explainLoss(b, withOwner(err))
}

func explainLoss(b *Backup, err error) error {
	if isMissingOrDamaged(err) {
		return fmt.Errorf("%s is not whole, or was pruned meanwhile: %w. \"dexor-adapter backup --verify\" shows which are, and --at chooses one", b, err)
	}
	return err
}

// Manifest returns that of a backup.
func (p *Place) Manifest(ctx context.Context, b *Backup) (*manifest.Manifest, error) {
	var contents bytes.Buffer
	if err := p.readChecked(ctx, b.file(manifest.FileName), &contents, noProgress); err != nil {
		return nil, err
	}
	m, err := manifest.Decode("the manifest of "+b.String(), contents.Bytes())
	if err != nil {
		return nil, err
	}
	return m, b.checkHasFilesOf(m)
}

// restore is one run of it, in a directory that is locked.
type restore struct {
	*Place
	fs     vfs.FS
	dir    string
	copied atomic.Int64
}

func (r *restore) path(name string) string { return filepath.Join(r.dir, name) }

func (r *restore) restore(ctx context.Context, b *Backup) error {
	if err := r.begin(b); err != nil {
		return err
	}
	others := slices.DeleteFunc(slices.Clone(b.Files), func(f File) bool { return f.Name == manifest.FileName })
	if err := r.eachFile(ctx, others, r.provide); err != nil {
		return err
	}
	// It comes last for the sake of releases that do not know the mark.
	if err := r.provide(ctx, b.file(manifest.FileName), noProgress); err != nil {
		return err
	}
	// A run that was killed may have left names that are not durable yet.
	if err := r.fs.SyncDir(r.dir); err != nil {
		return err
	}
	if err := r.fs.Remove(r.path(catalog.RestoringMark)); err != nil {
		return err
	}
	return r.fs.SyncDir(r.dir)
}

// begin leaves the directory with the mark, which lists the backup's files, and with none but those.
func (r *restore) begin(b *Backup) error {
	begun, err := r.begunFiles()
	if err != nil {
		return err
	}
	var names []string
	lacking := b.Bytes()
	for _, f := range b.Files {
		names = append(names, f.Name)
	}
	for _, name := range begun {
		final := strings.TrimSuffix(name, vfs.TempSuffix)
		if final != manifest.FileName && slices.Contains(names, final) {
			lacking -= r.sizeOf(name)
		} else if err := r.fs.Remove(r.path(name)); err != nil {
			return err
		}
	}
	if space, err := r.fs.Space(r.dir); err == nil && space.Free < lacking {
		return fmt.Errorf("%s needs %s more in %s (--storage.path), whose disk has %s free. That includes the blocks which the node had only in its bucket",
			b, units.Bytes(lacking), r.dir, units.Bytes(space.Free))
	}
	// What the old mark accounted for must be gone for good before it is replaced.
	if err := r.fs.SyncDir(r.dir); err != nil {
		return err
	}
	return vfs.WriteFile(r.fs, r.path(catalog.RestoringMark), strings.NewReader(strings.Join(names, "\n")+"\n"))
}

// begunFiles returns what an earlier restore has left, and refuses a directory with anything else.
func (r *restore) begunFiles() (begun []string, _ error) {
	names, err := r.fs.List(r.dir)
	if err != nil {
		return nil, err
	}
	mark, err := vfs.ReadFile(r.fs, r.path(catalog.RestoringMark))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	listed := strings.Fields(string(mark))
	for _, name := range names {
		switch final := strings.TrimSuffix(name, vfs.TempSuffix); {
		case isClutter(name), final == catalog.RestoringMark:
		case slices.Contains(listed, final):
			begun = append(begun, name)
		case slices.Contains(names, manifest.FileName):
			return nil, fmt.Errorf("%s (--storage.path) holds a store, and is left as it is: move it aside, or restore into another directory. "+
				"To add a backup's samples to it, use \"dexor-adapter import\"", r.dir)
		default:
			return nil, fmt.Errorf("%s (--storage.path) has %s in it, and is left as it is: restore into an empty or missing directory", r.dir, name)
		}
	}
	return begun, nil
}

// sizeOf returns 0 for a file that cannot be read.
func (r *restore) sizeOf(name string) int64 {
	f, err := r.fs.Open(r.path(name))
	if err != nil {
		return 0
	}
	defer f.Close()
	size, _ := f.Size()
	return size
}

// provide goes on with what an earlier run has left of a file, and starts over if that turns out wrong.
func (r *restore) provide(ctx context.Context, f *File, progress fileProgress) error {
	if r.holds(f.Name, f) {
		return nil
	}
	if err := r.fs.Remove(r.path(f.Name)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if from := r.sizeOf(f.Name + vfs.TempSuffix); 0 < from && from <= f.Size {
		if err := r.fetch(ctx, f, from, progress); !catalog.IsDamage(err) {
			return err
		}
	}
	return r.fetch(ctx, f, 0, progress)
}

// fetch gives a file its name only once it has been read back with its checksum.
func (r *restore) fetch(ctx context.Context, f *File, from int64, progress fileProgress) error {
	open := r.fs.OpenForAppend
	if from == 0 {
		open = r.fs.Create
	}
	file, err := open(r.path(f.Name + vfs.TempSuffix))
	if err != nil {
		return err
	}
	err = r.download(ctx, f, from, file, progress)
	if err == nil && !r.holds(f.Name+vfs.TempSuffix, f) {
		err = r.damaged(f, "checksum mismatch")
	}
	if err != nil {
		_ = file.Close() // the next run checks what it has
		return err
	}
	if err := vfs.Publish(r.fs, file, r.path(f.Name)); err != nil {
		// After a failed sync, what can be read is no proof of what is on the disk.
		_ = r.fs.Remove(r.path(f.Name + vfs.TempSuffix))
		return err
	}
	r.copied.Add(f.Size - from)
	return nil
}

// holds reports whether a file of the directory has f's contents.
func (r *restore) holds(name string, f *File) bool {
	file, err := r.fs.Open(r.path(name))
	if err != nil {
		return false
	}
	defer file.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, io.NewSectionReader(file, 0, f.Size+1))
	return err == nil && hexOf(sum) == f.SHA256
}
