package bucket

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
)

// ErrArchived reports an object that is listed, but cannot be read until it is restored.
var ErrArchived = errors.New("it is in an archive storage class (Azure's archive tier, S3's Glacier or Deep Archive), where it cannot be read: " +
	"restore it to a class that can be, and take bucket.prefix out of the lifecycle rule that moved it")

// archiveCodes are those of Azure's and S3's errors. The clients' types do not survive the redaction of secrets.
var archiveCodes = []string{"BlobArchived", "BlobBeingRehydrated", "InvalidObjectState", "not valid for the object's storage class", "not valid for the object's access tier"}

func isArchived(err error) bool {
	return slices.ContainsFunc(archiveCodes, func(code string) bool { return strings.Contains(err.Error(), code) })
}

// archive has the objects whose last read found them archived.
type archive struct {
	mu    sync.Mutex // guards names
	names map[string]bool
}

func (a *archive) note(name string, isArchived bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !isArchived {
		delete(a.names, name)
	} else if a.names == nil {
		a.names = map[string]bool{name: true}
	} else {
		a.names[name] = true
	}
}

// Archived returns the objects that were found archived, and have not been read, written or deleted since.
func (b *Bucket) Archived() []string {
	b.archive.mu.Lock()
	defer b.archive.mu.Unlock()
	return slices.Sorted(maps.Keys(b.archive.names))
}

// Probe reads one byte of an object, which shows whether it is archived.
func (b *Bucket) Probe(ctx context.Context, name string) error {
	return b.Download(ctx, name, 1, io.Discard)
}

// Requests returns how many have been made.
func (b *Bucket) Requests() int64 { return b.requests.Load() }
