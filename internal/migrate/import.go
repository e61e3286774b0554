// Package migrate moves data between a store and other systems.
//
// An import reads a source into batches of bounded size. Each batch is sorted
// by partition and series, and streamed to the Target while the next one fills.
// A journal notes each stored batch, with receipts of what it held: from those
// the import resumes, and at the end the store is checked against them.
package migrate

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"golang.org/x/sync/errgroup"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/source"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// Progress is told how much of the work is done. A total of 0 is unknown.
type Progress func(done, total int64)

// DefaultBatchBytes holds 50 to 100 million samples of Prometheus's.
const DefaultBatchBytes = 192 << 20

// Options configures an import. The Target sets the Rules.
type Options struct {
	source.Options
	// Relabel applies to the series that the selectors have chosen.
	Relabel admission.Relabelling
	// DropLabels are taken off after that. Series that differ only in them are replicas.
	DropLabels   []string
	KeepExisting bool
	// BatchBytes bounds the memory of a batch. There are two at a time.
	BatchBytes int64
	// JournalDir keeps the journals. With "" they are in memory, and nothing resumes.
	JournalDir string
	// Note is told of what is neither progress nor a warning.
	Note func(message string)
	// Observe, if not nil, sees each series that is taken, with the labels that it is stored under.
	Observe func(labels.Labels, *source.Series)
}

// Importer copies sources to one target, one after the other.
type Importer struct {
	target   Target
	options  Options
	parallel int
	journals []*journal
	policy   *admission.Policy
	// admitted is the policy's fingerprint, or "" if the target is of a release that has none.
	admitted string

	warnOfExpiry, warnOfAgeing, warnOfMixing, warnOfReplica sync.Once

	mu     sync.Mutex // guards totals
	totals Totals
}

// NewImporter asks the target for its policy.
func NewImporter(ctx context.Context, target Target, options Options) (*Importer, error) {
	info, err := target.Info(ctx)
	if err != nil {
		return nil, err
	}
	if info.Version != transfer.Version {
		return nil, fmt.Errorf("%s imports in another way than this program: use the same release for both", target)
	}
	if options.BatchBytes == 0 {
		options.BatchBytes = DefaultBatchBytes
	}
	im := &Importer{target: target, options: options, parallel: max(info.Parallel, 1), policy: info.Policy}
	if im.policy != nil {
		im.admitted = im.policy.Fingerprint()
	} else {
		im.policy = &admission.Policy{Limits: validate.Rules{MaxLabels: info.MaxLabels, MaxLabelBytes: info.MaxLabelBytes, MaxFuture: info.MaxFuture}}
		im.warnf("%s is of an older release, so its ha.replica_label does not apply to this import", target)
	}
	im.options.Rules = im.policy.Limits
	return im, nil
}

// Open opens a source for Copy.
func (im *Importer) Open(ctx context.Context, name string) (*source.Source, error) {
	return source.Open(ctx, name, &im.options.Options)
}

// Totals returns what has been stored so far, in this run and in those that it resumed.
func (im *Importer) Totals() Totals {
	im.mu.Lock()
	defer im.mu.Unlock()
	return im.totals
}

func (im *Importer) count(more Totals) {
	im.mu.Lock()
	defer im.mu.Unlock()
	im.totals.add(more)
}

func (im *Importer) warnf(format string, args ...any) { im.options.Warn(fmt.Sprintf(format, args...)) }

// Copy stores a source, and returns its number of samples. Copying it again
// changes nothing: each sample overwrites itself. What it has to leave out is no
// error here, but is counted in the Totals.
func (im *Importer) Copy(ctx context.Context, src *source.Source, progress Progress) (samples int64, _ error) {
	before := im.Totals()
	for _, omission := range src.Omissions {
		im.omit(omission)
	}
	j := im.openJournal(src)
	im.journals = append(im.journals, j)
	from, err := im.resume(ctx, src, j)
	if err != nil {
		return 0, err
	}
	if err := newCopier(im, src, j, progress).run(ctx, from); err != nil {
		return 0, fmt.Errorf("%s: %w", src.Name, err)
	}
	after := im.Totals()
	// A selection may well find nothing in one of several sources.
	if after == before && im.options.IsEverything() {
		im.omit(src.Name + " gave no sample")
	} else if after == before {
		im.warnf("%s gave no sample. Check the source, and any --match, --start and --end", src.Name)
	}
	return after.Samples - before.Samples, nil
}

func (im *Importer) omit(what string) {
	im.options.Warn(what)
	im.count(Totals{Omitted: 1, Omission: what})
}

// openJournal returns that of an earlier run only if it did the very same.
func (im *Importer) openJournal(src *source.Source) *journal {
	o := &im.options
	if o.JournalDir == "" {
		return &journal{}
	}
	var timestamp []int64
	if o.Timestamp != nil {
		timestamp = append(timestamp, *o.Timestamp)
	}
	identity := fmt.Sprintf("%q %q %q %v %d %d %s %q %t %t %q %q %v %v %q %s", version.Name(), im.target.ID(), src.ID, o.Selectors, o.MinTime, o.MaxTime,
		o.Labels, o.DropLabels, o.KeepExisting, o.NoExternalLabels, o.FolderLabel, o.Format, timestamp, o.Rules,
		im.admitted, (&admission.Policy{Relabel: o.Relabel}).Fingerprint())
	j, err := openJournal(o.JournalDir, identity, src.ID != "")
	if err != nil {
		im.warnf("this import cannot be resumed, only repeated: %v. Give a writable --resume-dir", err)
		return &journal{}
	}
	return j
}

// resume returns where an earlier run stopped, if the store still has what that stored.
func (im *Importer) resume(ctx context.Context, src *source.Source, j *journal) (position, error) {
	var at position
	var totals Totals
	err := j.each(func(e *entry) error {
		at = position{Done: append(at.Done, e.Done...), Part: e.Part, Adds: e.Adds}
		totals.add(e.Totals)
		return nil
	})
	if err != nil {
		im.options.Note(fmt.Sprintf("Starting %s over, as the notes of an earlier run cannot be read: %v", src.Name, err))
		return position{}, j.clear()
	}
	if j.len() == 0 {
		return at, nil
	}
	checked, err := im.check(ctx, []*journal{j}, func(int64, int64) {})
	if err != nil {
		return at, err
	}
	if checked.Missing+checked.Expired > 0 {
		im.options.Note(fmt.Sprintf("Starting %s over, as the store lacks some of what an earlier run stored.", src.Name))
		return position{}, j.clear()
	}
	im.options.Note(fmt.Sprintf("Resuming %s after %s samples.", src.Name, units.Count(totals.Samples)))
	im.count(totals)
	return at, nil
}

func (im *Importer) check(ctx context.Context, journals []*journal, progress Progress) (transfer.Checked, error) {
	var result struct {
		mu      sync.Mutex // guards these
		checked transfer.Checked
		done    int64
	}
	total := im.Totals().Samples
	checks, checkCtx := errgroup.WithContext(ctx)
	checks.SetLimit(im.parallel)
	checkOne := func(receipt []byte) error {
		one, err := im.target.Check(checkCtx, receipt)
		result.mu.Lock()
		defer result.mu.Unlock()
		result.checked.Add(one)
		result.done += one.Equal + one.Counted + one.Different + one.Expired + one.Missing
		progress(result.done, total)
		return err
	}
	var readErr error
	for i := 0; i < len(journals) && readErr == nil; i++ {
		readErr = journals[i].each(func(e *entry) error {
			for _, receipt := range e.Receipts {
				checks.Go(func() error { return checkOne(receipt) })
			}
			return checkCtx.Err()
		})
	}
	err := checks.Wait()
	if err == nil {
		err = readErr
	}
	if err != nil {
		return transfer.Checked{}, fmt.Errorf("compare with the store: %w", err)
	}
	return result.checked, nil
}

// Check compares all that was copied with what the store has now, and warns of
// each difference that has an explanation. Unless the comparison itself fails,
// the import is then over, and the same command would start from the beginning.
func (im *Importer) Check(ctx context.Context, progress Progress) (transfer.Checked, error) {
	checked, err := im.check(ctx, im.journals, progress)
	if err != nil {
		return checked, err
	}
	info, err := im.target.Info(ctx)
	if err != nil {
		return checked, err
	}
	for _, j := range im.journals {
		j.remove()
	}
	im.explain(checked, info)
	// The limit applies in steps of a tenth, so a store that it has just cut is below it.
	if checked.Missing > 0 && (info.SizeLimit == 0 || info.Bytes < info.SizeLimit/2) {
		return checked, fmt.Errorf("%w: %s samples, for example of %s. Unless they were deleted meanwhile, look for damage in the adapter's log",
			ErrMissing, units.Count(checked.Missing), checked.MissingIn)
	}
	if checked.Missing > 0 {
		im.warnf("%s samples are gone already, as retention.size (%s) drops the oldest time first. To keep them, raise it and import again",
			units.Count(checked.Missing), units.Bytes(info.SizeLimit))
	}
	return checked, nil
}

// ErrMissing is the failure of a Check that could be made.
var ErrMissing = errors.New("the store lacks some of what it was given")

func (im *Importer) explain(checked transfer.Checked, info transfer.Info) {
	totals := im.Totals()
	if totals.Kept > 0 {
		im.options.Note(fmt.Sprintf("%s samples were stored already with other values, and were left as they were.", units.Count(totals.Kept)))
	}
	if totals.Replaced > 0 {
		im.warnf("%s samples replaced other values of the same series and time. --keep-existing leaves such values, and --label keeps sources apart", units.Count(totals.Replaced))
	}
	if checked.Different > 0 && totals.Kept+totals.Replaced == 0 {
		im.warnf("series with %s samples, such as %s, have been changed since they were stored, by another write or by ageing", units.Count(checked.Different), checked.DifferentIn)
	}
	if totals.Aged > 0 {
		im.options.Note(fmt.Sprintf("%s samples are from times that the source has aged. They are marked so here, and replaced none.", units.Count(totals.Aged)))
	}
	if totals.Repeated > 0 {
		im.options.Note(fmt.Sprintf("%s samples have the series and time of a later one, which was stored in their place.", units.Count(totals.Repeated)))
	}
	if checked.Expired > 0 {
		im.warnf("%s of the samples are older than the retention: they are hidden, and will be dropped. To keep them, lengthen retention.time and import again", units.Count(checked.Expired))
	}
	if info.SizeLimit > 0 && info.Bytes > info.SizeLimit {
		im.warnf("the store has %s of blocks and retention.size is %s, so the oldest time will be dropped. To keep it, raise that and import again",
			units.Bytes(info.Bytes), units.Bytes(info.SizeLimit))
	}
}

// Close removes the journals that no later run could use.
func (im *Importer) Close() {
	for _, j := range im.journals {
		if !j.resumable || j.len() == 0 {
			j.remove()
		}
	}
}

func formatTime(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339) }
