package usage

import (
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// FileName is the record's name in a data directory. docs/formats/usage.md specifies it.
const FileName = "usage"

// Format identifies the file.
var Format = wire.Format{Magic: "DXUS", Version: 1}

// Files is where a record is kept.
type Files interface {
	ReadFile(name string) ([]byte, error)
	WriteFile(name string, contents []byte) error
}

// Load adds what was saved. If there is no file, or an error, the record begins anew.
func (r *Record) Load(files Files) error {
	contents, err := files.ReadFile(FileName)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	body, err := Format.Unseal(FileName, contents)
	if err != nil {
		return err
	}
	outer := wire.NewReader(body)
	since := outer.Varint()
	entries := wire.NewReader(outer.Packed())
	saved := map[string]Use{}
	for entries.Len() > 0 {
		name := entries.Text()
		saved[name] = Use{Last: entries.Varint(), Queries: entries.Size()}
	}
	if outer.Finish() != nil || entries.Err() != nil {
		return &wire.DamageError{File: FileName, Reason: wire.ErrMalformed.Error()}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.since = since
	for name, use := range saved {
		r.add(name, use)
	}
	return nil
}

// Save writes the record, if it has changed. One goroutine at a time may call it.
func (r *Record) Save(files Files) error {
	r.mu.Lock()
	if !r.changed {
		r.mu.Unlock()
		return nil
	}
	r.changed = false
	since, metrics := r.since, make(map[string]Use, len(r.metrics))
	for name, use := range r.metrics {
		metrics[name] = *use
	}
	r.mu.Unlock()

	var entries []byte
	for _, name := range slices.Sorted(maps.Keys(metrics)) {
		entries = wire.AppendBytes(entries, name)
		entries = binary.AppendVarint(entries, metrics[name].Last)
		entries = wire.AppendCount(entries, metrics[name].Queries)
	}
	err := files.WriteFile(FileName, Format.Seal(wire.AppendPacked(binary.AppendVarint(nil, since), entries)))
	if err != nil {
		r.mu.Lock()
		r.changed = true
		r.mu.Unlock()
	}
	return err
}
