package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

const (
	indexVersion = 1
	indexFolder  = "backups/"
	fileFolder   = "files/"
)

// Backup is the index of one.
type Backup struct {
	// Number rises from each to the next, whatever the clock says.
	Number uint64 `json:"-"`
	// Fault is nil for a whole backup. Of one whose index is damaged, only the Number is known.
	Fault error `json:"-"`

	// Time is when it began.
	Time  time.Time `json:"time"`
	Store uint64    `json:"store,string"`
	// Samples are those in its blocks. Undeleted leaves out each block that a delete has yet to clean.
	Samples   int64  `json:"samples"`
	Undeleted int64  `json:"undeleted"`
	MinTime   int64  `json:"minTime"`
	MaxTime   int64  `json:"maxTime"`
	Files     []File `json:"files"`
}

// File is one of a data directory.
type File struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
	// Checked is when its copy was last read and found good.
	Checked time.Time `json:"checked"`
}

// object is its name in fileFolder.
func (f *File) object() string { return f.Name + "." + f.SHA256 }

var (
	objectPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]*\.[0-9a-f]{64}$`)
	indexPattern  = regexp.MustCompile(`^(\d{6}|[1-9]\d{6,17})\.json$`)
)

// isValid keeps a name from leading out of a directory.
func (f *File) isValid() bool {
	return objectPattern.MatchString(f.object()) && len(f.SHA256) == 2*sha256.Size && f.Size >= 0 && f.Name != catalog.RestoringMark
}

func checksumOf(contents []byte) string {
	sum := sha256.Sum256(contents)
	return hex.EncodeToString(sum[:])
}

// Bytes returns the size of its files.
func (b *Backup) Bytes() (size int64) {
	for _, f := range b.Files {
		size += f.Size
	}
	return size
}

// FormatTime prints the time of a backup, in a form that chooses it when it is given back.
func FormatTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func (b *Backup) String() string {
	if !b.hasIndex() {
		return fmt.Sprint("backup ", b.Number)
	}
	return fmt.Sprintf("backup %d of %s", b.Number, FormatTime(b.Time))
}

func (b *Backup) hasIndex() bool { return len(b.Files) > 0 }

func (b *Backup) file(name string) *File {
	if at := slices.IndexFunc(b.Files, func(f File) bool { return f.Name == name }); at >= 0 {
		return &b.Files[at]
	}
	return nil
}

// dwarfs reports whether most of b's samples may be gone from a later backup.
func (b *Backup) dwarfs(later *Backup) bool { return b.Undeleted > 2*later.Undeleted }

// describe takes the figures of its manifest.
func (b *Backup) describe(m *manifest.Manifest) {
	b.Store, b.Samples = m.StoreID, manifest.Samples(m.Blocks...)
	for i, block := range m.Blocks {
		if i == 0 {
			b.MinTime, b.MaxTime = block.MinTime, block.MaxTime
		}
		b.MinTime, b.MaxTime = min(b.MinTime, block.MinTime), max(b.MaxTime, block.MaxTime)
		if len(m.TombstonesOf(&block)) == 0 {
			b.Undeleted += manifest.Samples(block)
		}
	}
}

func indexPath(number uint64) string { return fmt.Sprintf("%s%06d.json", indexFolder, number) }

func parseIndexName(name string) (number uint64, ours bool) {
	parts := indexPattern.FindStringSubmatch(name)
	if parts == nil {
		return 0, false
	}
	number, err := strconv.ParseUint(parts[1], 10, 64)
	return number, err == nil
}

// sealedIndex is the file of an index.
type sealedIndex struct {
	Version uint32          `json:"version"`
	SHA256  string          `json:"sha256"`
	Backup  json.RawMessage `json:"backup"`
}

// checksum covers the version, so that damage does not pass for a newer release, and no white space.
func (s *sealedIndex) checksum() string {
	covered := bytes.NewBufferString(fmt.Sprint(s.Version))
	_ = json.Compact(covered, s.Backup) // what is no JSON then fails the comparison
	return checksumOf(covered.Bytes())
}

func (b *Backup) encode() ([]byte, error) {
	body, err := json.Marshal(b)
	if err != nil {
		return nil, err
	}
	sealed := sealedIndex{Version: indexVersion, Backup: body}
	sealed.SHA256 = sealed.checksum()
	return json.MarshalIndent(sealed, "", " ")
}

func decodeIndex(number uint64, contents []byte) (*Backup, error) {
	var sealed sealedIndex
	if json.Unmarshal(contents, &sealed) != nil || sealed.SHA256 != sealed.checksum() {
		return nil, &wire.DamageError{File: indexPath(number), Reason: "checksum mismatch"}
	}
	if sealed.Version > indexVersion {
		return nil, &wire.NewerError{File: indexPath(number), Found: sealed.Version, Know: indexVersion}
	}
	b := &Backup{Number: number}
	err := json.Unmarshal(sealed.Backup, b)
	if err != nil || b.file(manifest.FileName) == nil || slices.ContainsFunc(b.Files, func(f File) bool { return !f.isValid() }) {
		return nil, &wire.DamageError{File: indexPath(number), Reason: wire.ErrMalformed.Error()}
	}
	return b, nil
}
