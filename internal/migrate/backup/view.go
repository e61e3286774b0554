package backup

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// View shows a backup as the data directory dir, on a disk that can only be read.
// Blocks are read in place, by range, and checked by their pages. Reads end with ctx.
func (p *Place) View(ctx context.Context, b *Backup) (_ vfs.FS, dir string) {
	v := &view{ctx: ctx, place: p, backup: b, dir: filepath.Join(p.Name, fileFolder)}
	return v, v.dir
}

type view struct {
	noChanges
	ctx    context.Context
	place  *Place
	backup *Backup
	dir    string
}

func (v *view) Open(path string) (vfs.File, error) {
	f := v.backup.file(filepath.Base(path))
	if f == nil || filepath.Dir(path) != v.dir {
		return nil, &os.PathError{Op: "open", Path: path, Err: os.ErrNotExist}
	}
	if strings.HasSuffix(f.Name, "."+manifest.KindBlock) {
		file := &rangedFile{view: v, object: v.place.objects.Object(fileFolder+f.object(), f.Size)}
		file.reader.Store(file.object.Reader(v.ctx))
		return &viewFile{rangeReader: file, size: f.Size}, nil
	}
	var contents bytes.Buffer
	if err := v.place.readChecked(v.ctx, f, &contents, noProgress); err != nil {
		return nil, err
	}
	return &viewFile{rangeReader: wholeFile{bytes.NewReader(contents.Bytes())}, size: f.Size}, nil
}

func (v *view) List(dir string) (names []string, _ error) {
	if filepath.Clean(dir) != v.dir {
		return nil, &os.PathError{Op: "list", Path: dir, Err: os.ErrNotExist}
	}
	for _, f := range v.backup.Files {
		names = append(names, f.Name)
	}
	return names, nil
}

func (v *view) Space(string) (vfs.Space, error) { return vfs.Space{Total: v.backup.Bytes()}, nil }

func (v *view) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// rangeReader is an io.ReaderAt and a block.Prefetcher.
type rangeReader interface {
	io.ReaderAt
	Prefetch(from, to int64)
}

type wholeFile struct{ *bytes.Reader }

func (wholeFile) Prefetch(int64, int64) {}

// rangedFile replaces its reader after a failure, which that would only repeat.
type rangedFile struct {
	view   *view
	object *bucket.Object
	reader atomic.Pointer[bucket.ObjectReader]
}

func (f *rangedFile) Prefetch(from, to int64) { f.reader.Load().Prefetch(from, to) }

func (f *rangedFile) ReadAt(dst []byte, offset int64) (n int, _ error) {
	err := f.view.place.try(f.view.ctx, func() (err error) {
		n, err = f.reader.Load().ReadAt(dst, offset)
		if err == nil || errors.Is(err, io.EOF) {
			return nil
		}
		f.reader.Store(f.object.Reader(f.view.ctx))
		return err
	})
	if err == nil && n < len(dst) {
		return n, io.EOF
	}
	return n, err
}

var errViewOnly = errors.New("a backup can only be read")

type viewFile struct {
	rangeReader
	size int64
}

func (f *viewFile) Size() (int64, error)    { return f.size, nil }
func (*viewFile) Close() error              { return nil }
func (*viewFile) Write([]byte) (int, error) { return 0, errViewOnly }
func (*viewFile) Sync() error               { return errViewOnly }
func (*viewFile) Truncate(int64) error      { return errViewOnly }

// noChanges is the half of a vfs.FS that writes.
type noChanges struct{}

func (noChanges) Create(string) (vfs.File, error)        { return nil, errViewOnly }
func (noChanges) OpenForAppend(string) (vfs.File, error) { return nil, errViewOnly }
func (noChanges) Rename(string, string) error            { return errViewOnly }
func (noChanges) Link(string, string) error              { return errViewOnly }
func (noChanges) Remove(string) error                    { return errViewOnly }
func (noChanges) Mkdir(string) error                     { return errViewOnly }
func (noChanges) SyncDir(string) error                   { return errViewOnly }
