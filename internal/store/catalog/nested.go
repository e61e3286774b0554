package catalog

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// snapshotsDir has the snapshots, which are stores too.
const snapshotsDir = "snapshots"

func (d *Dir) storesUnder(folder string, depth int) (found []string) {
	names, _ := d.FS.List(d.Path(folder)) // most that are asked for are files
	// The prefix of a bucket that is a directory has a lease, and may be kept here.
	if folder != "" && slices.Contains(names, manifest.FileName) && !slices.Contains(names, bucket.LeaseName) {
		contents, _ := d.ReadFile(filepath.Join(folder, manifest.FileName))
		if bytes.HasPrefix(contents, []byte(manifest.Format.Magic)) {
			return []string{d.Path(folder)}
		}
	}
	for _, name := range names {
		_, isFile := manifest.ParseName(name)
		if depth > 0 && !isFile && (folder != "" || name != snapshotsDir && name != DamagedDir) {
			found = append(found, d.storesUnder(filepath.Join(folder, name), depth-1)...)
		}
	}
	return found
}

// NestedError reports a store inside the data directory.
type NestedError struct{ Root, Nested string }

func (e *NestedError) Error() string {
	return fmt.Sprintf("%s is a store of its own inside %s (--storage.path), as when a backup is copied to a directory that exists. "+
		"Its samples are not served. To serve them, move it away and then put it in the place of %[2]s, or point --storage.path at it; if it is not wanted here, move it away",
		e.Nested, e.Root)
}

// CheckNested returns a *NestedError if a store lies one or two folders down.
func (d *Dir) CheckNested() error {
	if nested := d.storesUnder("", 2); len(nested) > 0 {
		return &NestedError{d.Root, nested[0]}
	}
	return nil
}
