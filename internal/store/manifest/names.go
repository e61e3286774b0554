package manifest

import (
	"fmt"
	"regexp"
	"strconv"
)

// FileName is the manifest's name, in a data directory and in a bucket.
const FileName = "manifest"

// NewSuffix marks a finished file until a manifest names it.
const NewSuffix = ".new"

// The kinds of numbered file, by their extensions.
const (
	KindBlock   = "block"
	KindAnnex   = "annex"
	KindSegment = "wal"
)

// FileID names a file. Numbers rise. The random salt keeps a store that was
// restored from a backup from reusing a name for other contents.
type FileID struct {
	Number uint64
	Salt   uint32
}

// Name returns the file's name.
func (id FileID) Name(kind string) string {
	return fmt.Sprintf("%010d-%08x.%s", id.Number, id.Salt, kind)
}

// Name returns the name of a block's file.
func (b *Block) Name() string { return b.ID.Name(KindBlock) }

var namePattern = regexp.MustCompile(`^(\d{10,19})-([0-9a-f]{8})\.(block|annex|wal)(\.new|(?:\.[a-z]+)*\.tmp)?$`)

// File is a parsed name.
type File struct {
	ID        FileID
	Kind      string
	Temporary bool
}

// ParseName reports whether a store could have made a numbered file of this name.
func ParseName(name string) (File, bool) {
	parts := namePattern.FindStringSubmatch(name)
	if parts == nil {
		return File{}, false
	}
	number, _ := strconv.ParseUint(parts[1], 10, 64)
	salt, _ := strconv.ParseUint(parts[2], 16, 32)
	return File{FileID{number, uint32(salt)}, parts[3], parts[4] != ""}, true
}

// Files returns the names of the annex and of the blocks for which keep is true.
func (m *Manifest) Files(keep func(*Block) bool) (names []string) {
	for i := range m.Blocks {
		if keep(&m.Blocks[i]) {
			names = append(names, m.Blocks[i].Name())
		}
	}
	if m.Annex != (FileID{}) {
		names = append(names, m.Annex.Name(KindAnnex))
	}
	return names
}

// IsOnDisk is the choice of Files that a data directory holds.
func IsOnDisk(b *Block) bool { return !b.Evicted }

// Names returns the names of the files of some blocks.
func Names(blocks []Block) (names []string) {
	for i := range blocks {
		names = append(names, blocks[i].Name())
	}
	return names
}
