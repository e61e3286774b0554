package bucket

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/thanos-io/objstore"
	"github.com/thanos-io/objstore/providers/filesystem"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// SwapSuffix marks a file of the FILESYSTEM provider whose upload has not finished.
const SwapSuffix = ".swap"

// directory is the FILESYSTEM provider with writes of our own. The library's
// syncs nothing, and refuses a name for ever once a crash has left its swap file.
type directory struct {
	objstore.Bucket
	fs   vfs.FS
	root string
}

// NewDirectory returns a client for a bucket that is a directory. It writes through fs.
func NewDirectory(fs vfs.FS, root string) (objstore.Bucket, error) {
	reader, err := filesystem.NewBucket(root)
	if err != nil {
		return nil, err
	}
	return &directory{Bucket: reader, fs: fs, root: root}, nil
}

// Upload makes the object appear whole and durably. It reuses a swap file that is left over.
func (d *directory) Upload(ctx context.Context, name string, contents io.Reader, _ ...objstore.ObjectUploadOption) error {
	path := filepath.Join(d.root, name)
	if err := vfs.MakeDirs(d.fs, filepath.Dir(path)); err != nil {
		return err
	}
	swap := path + SwapSuffix
	if err := d.write(swap, untilDone{ctx, contents}); err != nil {
		_ = d.fs.Remove(swap) // or the next upload reuses it
		return err
	}
	if err := d.fs.Rename(swap, path); err != nil {
		return err
	}
	return d.fs.SyncDir(filepath.Dir(path))
}

func (d *directory) write(path string, contents io.Reader) error {
	f, err := d.fs.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, contents)
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Delete durably removes an object, and what an unfinished upload of it has left.
func (d *directory) Delete(_ context.Context, name string) error {
	path := filepath.Join(d.root, name)
	for _, file := range []string{path + SwapSuffix, path} {
		err := d.fs.Remove(file)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return d.fs.SyncDir(filepath.Dir(path))
}

// untilDone lets a stop end a long copy.
type untilDone struct {
	ctx    context.Context
	reader io.Reader
}

func (u untilDone) Read(p []byte) (int, error) {
	if err := u.ctx.Err(); err != nil {
		return 0, err
	}
	return u.reader.Read(p)
}
