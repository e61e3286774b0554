package migrate

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
)

// position is how far a source has been stored.
type position struct {
	// Done lists parts that are stored whole. Of Part, the first Adds are.
	Done []string
	Part string
	Adds int64
}

// entry is a stored batch. Its Done has only the parts that it ended.
type entry struct {
	position
	Totals   Totals
	Receipts [][]byte
}

// journal is the entries of one source: a numbered file each or, without a
// directory, a list in memory.
type journal struct {
	dir       string
	resumable bool
	files     int
	inMemory  []*entry
}

// openJournal returns the journal that has the given identity, or a new one.
func openJournal(parent, identity string, resumable bool) (*journal, error) {
	if !resumable {
		identity = rand.Text()
	}
	digest := sha256.Sum256([]byte(identity))
	j := &journal{dir: filepath.Join(parent, fmt.Sprintf("import-%x", digest[:12])), resumable: resumable}
	if err := os.MkdirAll(j.dir, 0o700); err != nil {
		return nil, err
	}
	for exists(j.path(j.files)) {
		j.files++
	}
	return j, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (j *journal) path(number int) string { return filepath.Join(j.dir, strconv.Itoa(number)+".json") }

func (j *journal) len() int { return j.files + len(j.inMemory) }

func (j *journal) add(e *entry) error {
	if j.dir == "" {
		j.inMemory = append(j.inMemory, e)
		return nil
	}
	contents, err := json.Marshal(e)
	if err != nil {
		return err
	}
	if err := vfs.WriteFile(vfs.Disk{}, j.path(j.files), bytes.NewReader(contents)); err != nil {
		return fmt.Errorf("note the progress (--resume-dir): %w", err)
	}
	j.files++
	return nil
}

func (j *journal) each(visit func(*entry) error) error {
	for number := range j.len() {
		e, err := j.read(number)
		if err != nil {
			return err
		}
		if err := visit(e); err != nil {
			return err
		}
	}
	return nil
}

func (j *journal) read(number int) (*entry, error) {
	if j.dir == "" {
		return j.inMemory[number], nil
	}
	contents, err := os.ReadFile(j.path(number))
	if err != nil {
		return nil, err
	}
	e := &entry{}
	if err := json.Unmarshal(contents, e); err != nil {
		return nil, fmt.Errorf("%s: %w", j.path(number), err)
	}
	return e, nil
}

// clear forgets the entries of earlier runs.
func (j *journal) clear() error {
	if err := os.RemoveAll(j.dir); err != nil {
		return err
	}
	j.files = 0
	return os.Mkdir(j.dir, 0o700)
}

// remove ends the journal. One that stays is checked against the store before it is believed.
func (j *journal) remove() {
	if j.dir != "" {
		_ = os.RemoveAll(j.dir)
	}
}
