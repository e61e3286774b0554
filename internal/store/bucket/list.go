package bucket

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/thanos-io/objstore"
	"golang.org/x/sync/errgroup"
)

// Entry is an object of the prefix.
type Entry struct {
	Name string
	Size int64
}

// Names returns, in order, what lies directly under the prefix. Folders end in a slash.
func (b *Bucket) Names(ctx context.Context) ([]string, error) { return b.NamesIn(ctx, "") }

// NamesIn is Names for a folder, whose name ends in a slash.
func (b *Bucket) NamesIn(ctx context.Context, folder string) (names []string, _ error) {
	err := b.request(ctx, "list", "objects", 0, func(ctx context.Context, client objstore.Bucket) error {
		err := client.Iter(ctx, folder, func(path string) error {
			if name := strings.TrimPrefix(path, folder); name != "" { // consoles make an object for the folder itself
				names = append(names, name)
			}
			return nil
		})
		return cmp.Or(err, ctx.Err()) // a client may take a cancelled listing for a finished one
	})
	slices.Sort(names)
	return names, err
}

// sizesAtOnce bounds the requests of a List.
const sizesAtOnce = 8

// List returns, in order, the objects directly under the prefix. It takes a request for each.
func (b *Bucket) List(ctx context.Context) ([]Entry, error) {
	names, err := b.Names(ctx)
	if err != nil {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, objstore.DirDelim) })
	entries := make([]Entry, len(names))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(sizesAtOnce)
	for i, name := range names {
		group.Go(func() error {
			size, err := b.Size(ctx, name)
			if errors.Is(err, ErrNotFound) {
				return nil // deleted since it was listed
			}
			entries[i] = Entry{name, size}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(entries, func(e Entry) bool { return e.Name == "" }), nil
}

// findAmong bounds a search, as a prefix may hold millions of someone else's objects.
const findAmong = 10_000

var errStop = errors.New("stop")

// Find returns the path of an object with this base name, in any folder under the prefix, or "".
func (b *Bucket) Find(ctx context.Context, base string) (found string, _ error) {
	err := b.request(ctx, "list", "objects", 0, func(ctx context.Context, client objstore.Bucket) error {
		seen := 0
		return client.Iter(ctx, "", func(name string) error {
			seen++
			if path.Base(name) == base {
				found = name
			}
			if found != "" || seen == findAmong {
				return errStop
			}
			return nil
		}, objstore.WithRecursiveIter())
	})
	if errors.Is(err, errStop) {
		return found, nil
	}
	return found, err
}
