package source

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/backup"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/store/order"
	"github.com/dexor-adapter/dexor-adapter/internal/store/watch"
)

func isBucketFile(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return extension == ".yml" || extension == ".yaml"
}

// Backups returns the place that a command's argument names: a folder, which need not exist, or the file of a bucket.
func Backups(name string, reach backup.Reach) (*backup.Place, error) {
	info, err := os.Stat(name)
	// What may be a mistyped address is not repeated, as it may hold a password.
	switch scheme := schemeOfName.FindString(name); {
	case err == nil && info.IsDir():
		return backup.InFolder(name, reach), nil
	case scheme != "":
		return nil, fmt.Errorf("%s is not a place for backups: give a folder or, for a bucket, a .yml file with its type, prefix and config", scheme)
	case isBucketFile(name):
		client, err := config.OpenBucketFile(name, log.NewNopLogger())
		if err != nil {
			return nil, err
		}
		return backupsIn(name, client, reach), nil
	case err == nil || name == "":
		return nil, fmt.Errorf("%q is neither a folder nor the .yml file of a bucket", name)
	}
	return backup.InFolder(name, reach), nil
}

func backupsIn(name string, client objstore.Bucket, reach backup.Reach) *backup.Place {
	if client.Provider() != objstore.FILESYSTEM {
		reach.WriteGap = config.WriteGap
	}
	return backup.InBucket(name, func() (objstore.Bucket, error) { return client, nil }, reach)
}

func (o *Options) reach() backup.Reach { return backup.Reach{Retry: o.Retry, Warn: o.Warn} }

// openFolder reads backups, or else blocks.
func (s *Source) openFolder(ctx context.Context, options *Options) error {
	names, _ := folder(s.Name).list(ctx, "") // the search for blocks reports that
	if backup.IsPlace(names) {
		return s.openBackup(ctx, backup.InFolder(s.Name, options.reach()), options)
	}
	return s.openBlocks(ctx, folder(s.Name), options)
}

var errAtWithoutBackup = errors.New("--at chooses among the backups in a source, and this holds none: choose the time of samples with --start and --end")

func (s *Source) openBackup(ctx context.Context, place *backup.Place, options *Options) error {
	chosen, err := place.Choose(ctx, options.At)
	if err != nil {
		return err
	}
	disk, dir := place.View(ctx, chosen)
	// With no retention and its own time, it shows all that the node could still have shown, whenever it is read.
	db, err := store.Open(ctx, dir, store.Options{
		FS: disk, ReadOnly: true, Now: func() time.Time { return chosen.Time }, Annex: annex.Limits{Metadata: math.MaxInt32},
	})
	if err != nil {
		return fmt.Errorf("%s in %s: %w", chosen, s.Name, err)
	}
	s.closers = append(s.closers, db.Close)
	s.ID += " " + chosen.String()
	s.Description, s.IsAdapter, s.isBackup, s.Bytes = chosen.String(), true, true, chosen.Bytes()
	r := &backupReader{db: db, selectors: askable(options, func(string) bool { return true })}
	r.warnOfDeletes(chosen, options)
	selected := timespan.Of(options.MinTime, options.MaxTime)
	for _, blocks := range manifest.ByPartition(db.Stats().Blocks) {
		if times := selected.Within(timespan.Of(manifest.PartitionRange(manifest.PartitionOf(blocks[0].MinTime)))); !times.IsEmpty() {
			s.Parts = append(s.Parts, Part{
				ID: fmt.Sprint(times.Min, " ", times.Max), Repeatable: true, Size: manifest.Samples(blocks...),
				Read: func(ctx context.Context, sink Sink) error { return r.read(ctx, times, sink) },
			})
		}
	}
	s.Parts = append(s.Parts, Part{Read: r.readMetadata})
	return nil
}

// backupReader reads the store that a backup has.
type backupReader struct {
	db        *store.Store
	selectors [][]*labels.Matcher
}

// warnOfDeletes is for someone who wants deleted series back, from a backup that was taken too late.
func (r *backupReader) warnOfDeletes(chosen *backup.Backup, options *Options) {
	for _, change := range slices.Backward(r.db.Books().Manifest().Changes) {
		isSelected := func(selector []*labels.Matcher) bool { return watch.Selector(selector).MayOverlap(change.Matchers) }
		if change.Kind == order.Delete && len(change.Times.Within(timespan.Of(options.MinTime, options.MaxTime))) > 0 && slices.ContainsFunc(r.selectors, isSelected) {
			options.warnf("%s was taken after a delete of %s, and lacks what that removed. --at chooses an earlier backup", chosen, selectorText(change.Matchers))
			return
		}
	}
}

func (r *backupReader) read(ctx context.Context, times timespan.Span, sink Sink) error {
	var done int64
	for i, selector := range r.selectors {
		err := transfer.ReadLocal(ctx, r.db, times, selector, sink.Omit, func(run *transfer.StoredRun) error {
			if matchesAny(run.Labels, r.selectors[:i]) {
				return nil
			}
			done += int64(run.Samples.Len())
			sink.Progress(done)
			return sink.Add(&Series{Labels: run.Labels, Samples: run.Samples, Aged: run.Aged})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *backupReader) readMetadata(_ context.Context, sink Sink) error {
	for _, m := range slices.Backward(r.db.Annex().Metadata("")) { // each family's oldest first
		sink.Describe(m)
	}
	return nil
}
