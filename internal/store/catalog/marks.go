package catalog

import (
	"fmt"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// These files mark a directory that may look like a data directory, and is none.
const (
	// RestoringMark is there from the start of a restore to its end.
	RestoringMark = "restoring"
	// BackupsMark is at the top of a folder or prefix of backups.
	BackupsMark = "dexor-backups"
)

// CheckMarks refuses a directory that has one of them.
func CheckMarks(fs vfs.FS, dir string) error {
	names, _ := fs.List(dir) // opening it reports that
	switch {
	case slices.Contains(names, RestoringMark):
		return fmt.Errorf("%s (--storage.path) is only half restored: run the same \"dexor-adapter restore\" again, which goes on where it stopped", dir)
	case slices.Contains(names, BackupsMark):
		return fmt.Errorf("%s (--storage.path) holds backups, and is no data directory: make one with \"dexor-adapter restore --storage.path DIR %[1]s\", "+
			"or check them with \"dexor-adapter backup --verify %[1]s\"", dir)
	}
	return nil
}
