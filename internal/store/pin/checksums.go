package pin

import (
	"sync"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// ChecksumsFile is a cache in the data directory. docs/formats/backup.md specifies it.
const ChecksumsFile = "checksums"

var checksumsFormat = wire.Format{Magic: "DXSM", Version: 1}

// Files is where Checksums are kept.
type Files interface {
	ReadFile(name string) ([]byte, error)
	WriteFile(name string, contents []byte) error
}

// Checksums has those of the blocks that were read whole and found sound. It
// spares each backup a download of all that is only in the bucket.
type Checksums struct {
	files Files

	mu      sync.Mutex        // guards these
	byName  map[string]string // nil until it is loaded
	changed bool
}

// NewChecksums reads its file when it is first asked.
func NewChecksums(files Files) *Checksums { return &Checksums{files: files} }

// load needs mu. A file that cannot be used is as good as none.
func (c *Checksums) load() {
	if c.byName != nil {
		return
	}
	c.byName = map[string]string{}
	contents, _ := c.files.ReadFile(ChecksumsFile)
	body, _ := checksumsFormat.Unseal(ChecksumsFile, contents)
	for r := wire.NewReader(body); r.Len() > 0; {
		name, sum := r.Text(), r.Text()
		if r.Err() != nil {
			clear(c.byName)
			return
		}
		c.byName[name] = sum
	}
}

// of returns "" for a block that it does not know.
func (c *Checksums) of(name string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.load()
	return c.byName[name]
}

func (c *Checksums) add(name, sum string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.load()
	c.byName[name], c.changed = sum, true
}

// save forgets all blocks but the given ones, and writes the file if it has news.
func (c *Checksums) save(blocks []string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.changed {
		return nil
	}
	var body []byte
	kept := map[string]string{}
	for _, name := range blocks {
		if sum := c.byName[name]; sum != "" {
			kept[name] = sum
			body = wire.AppendBytes(wire.AppendBytes(body, name), sum)
		}
	}
	err := c.files.WriteFile(ChecksumsFile, checksumsFormat.Seal(body))
	c.byName, c.changed = kept, err != nil
	return err
}
