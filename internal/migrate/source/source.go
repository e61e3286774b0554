// Package source reads what can be imported: Prometheus's and Thanos's blocks in
// a folder or a bucket, running servers, backups, and files. It changes none of them.
package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// Stdin is the name of standard input.
const Stdin = "-"

// Selection is some series over some time. With no selectors it is every series.
type Selection struct {
	Selectors        [][]*labels.Matcher
	MinTime, MaxTime int64
}

// Everything returns the Selection that leaves nothing out.
func Everything() Selection { return Selection{MinTime: math.MinInt64, MaxTime: math.MaxInt64} }

// IsEverything reports whether s leaves nothing out.
func (s *Selection) IsEverything() bool {
	return len(s.Selectors) == 0 && s.MinTime == math.MinInt64 && s.MaxTime == math.MaxInt64
}

// Matches reports whether a series is selected.
func (s *Selection) Matches(ls labels.Labels) bool {
	return len(s.Selectors) == 0 || matchesAny(ls, s.Selectors)
}

func matchesAny(ls labels.Labels, selectors [][]*labels.Matcher) bool {
	return slices.ContainsFunc(selectors, func(matchers []*labels.Matcher) bool { return serieskey.LabelsMatch(ls, matchers) })
}

func (s *Selection) overlaps(mint, maxt int64) bool { return mint <= s.MaxTime && s.MinTime <= maxt }

// WithDefaults returns ls with those of more that it lacks, which is how
// Prometheus adds its external labels.
func WithDefaults(ls, more labels.Labels) labels.Labels {
	if more.IsEmpty() {
		return ls
	}
	builder := labels.NewBuilder(ls)
	more.Range(func(l labels.Label) {
		if ls.Get(l.Name) == "" {
			builder.Set(l.Name, l.Value)
		}
	})
	return builder.Labels()
}

// Options says what to read, and how.
type Options struct {
	// Selection spares a source work. It may still give more than that. The
	// selectors see Labels, which it is for the Sink to add.
	Selection
	Labels labels.Labels
	// NoExternalLabels leaves out a server's external labels and those in a block's meta.json.
	NoExternalLabels bool
	// FolderLabel, if set, is a label for the name of the folder that a block is in.
	FolderLabel string
	// Format is that of files, or "" to work it out.
	Format Format
	// Timestamp, if not nil, is the time of the lines of a file that have none.
	Timestamp *int64
	// At, if not zero, is the time by which a backup must have begun.
	At time.Time
	// Rules say from when a sample is in the future.
	Rules  validate.Rules
	Access httpapi.Access
	Retry  httpapi.Retrier
	Stdin  io.Reader
	// Warn is told of what looks wrong, or is left out at no loss. Logger takes what
	// Prometheus's own code has to say.
	Warn   func(message string)
	Logger *slog.Logger
}

func (o *Options) warnf(format string, args ...any) { o.Warn(fmt.Sprintf(format, args...)) }

// Source is something open to be read.
type Source struct {
	// Name is safe to print. Description says what it turned out to be.
	Name, Description string
	// ID tells it from others in a later run. It is "" if it cannot be read again.
	ID    string
	Parts []Part
	// Bytes is its size at rest, if that is known, without the LogBytes of write-ahead logs.
	Bytes, LogBytes int64
	// File is set if it is one. A fault in a file puts what came before in doubt too.
	File *File
	// IsAdapter says that its series have been through the rules of an adapter already.
	IsAdapter bool
	// Omissions are as those of Sink.Omit, but known before it is read.
	Omissions []string

	isBackup bool
	closers  []func() error
}

// Close releases the source.
func (s *Source) Close() error {
	var errs []error
	for _, closer := range slices.Backward(s.closers) {
		errs = append(errs, closer())
	}
	return errors.Join(errs...)
}

// Part is a step of reading a source, such as a block or a day.
type Part struct {
	// ID names it in a later run. It is "" if it may have more by then.
	ID string
	// Repeatable says that every Read adds the same series in the same order.
	Repeatable bool
	// Size is its share of the work, in a unit of the source's. It is 0 if unknown.
	Size int64
	Read func(context.Context, Sink) error
}

// Sink takes what is read.
type Sink interface {
	// Wants reports whether Add would take a series, to spare reading it.
	Wants(labels.Labels) bool
	// Add takes some samples of a series, and keeps none of their memory. Of
	// two with one timestamp, the later counts.
	Add(*Series) error
	Describe(annex.Metadata)
	// Refuse counts a sample that cannot be stored, if its series is wanted.
	Refuse(series labels.Labels, why error)
	// Omit is told of something that may hold samples, and was skipped or could not be read.
	Omit(what string)
	// Progress is told how much of the part's Size is read.
	Progress(done int64)
}

// Series is some of a series' samples, in any order, as Chunks or Samples.
type Series struct {
	// Labels are sorted, but not checked.
	Labels  labels.Labels
	Chunks  []Chunk
	Samples chunk.Samples
	// HasCutChunks says that a chunk may have samples outside its MinTime and MaxTime.
	HasCutChunks bool
	// InLog says that the chunks were made of a write-ahead log, so that Source.Bytes lacks them.
	InLog bool
	// Aged is the encoded ageing.History of the samples, or "" if they are exact.
	Aged string
}

// Count returns the number of samples, with all of each chunk.
func (s *Series) Count() int {
	n := s.Samples.Len()
	for _, c := range s.Chunks {
		if len(c.Data) >= MinChunkBytes {
			if decoded, err := chunkenc.FromData(c.Encoding, c.Data); err == nil {
				n += decoded.NumSamples()
			}
		}
	}
	return n
}

// MinChunkBytes is the count of samples that starts every chunk.
const MinChunkBytes = 2

// Chunk is the samples from MinTime to MaxTime of a chunk of Prometheus's.
type Chunk struct {
	Encoding         chunkenc.Encoding
	Data             []byte
	MinTime, MaxTime int64
}

// IsURL reports whether name is that of a server.
func IsURL(name string) bool {
	scheme, _, hasScheme := strings.Cut(strings.ToLower(name), "://")
	return hasScheme && (scheme == "http" || scheme == "https")
}

var schemeOfName = regexp.MustCompile(`^[\w+.-]+://`)

// Check fails for a name that Open is sure to fail for, and reads nothing.
func Check(name string) error {
	if name == Stdin || IsURL(name) {
		return nil
	}
	_, err := os.Stat(name)
	// What may be a mistyped address is not repeated, as it may hold a password.
	switch scheme := schemeOfName.FindString(name); {
	case err == nil:
		return nil
	case scheme != "":
		return fmt.Errorf("%s is not a kind of source: for a bucket, give the .yml file that Thanos takes as --objstore.config-file", scheme)
	case strings.ContainsAny(name, "@?"):
		return fmt.Errorf("a source that looks like an address is no file (%w); the address of a server starts with http:// or https://", errors.Unwrap(err))
	case strings.Contains(name, ":"):
		return fmt.Errorf("%w; the address of a server starts with http:// or https://", err)
	}
	return err
}

// Open works out what name is, and lists its parts.
func Open(ctx context.Context, name string, options *Options) (*Source, error) {
	if err := Check(name); err != nil {
		return nil, err
	}
	s := &Source{Name: name}
	err := s.open(ctx, options)
	if err == nil && !s.isBackup && !options.At.IsZero() {
		err = fmt.Errorf("%s: %w", s.Name, errAtWithoutBackup)
	}
	if err != nil {
		closeErr := s.Close()
		return nil, errors.Join(err, closeErr)
	}
	return s, nil
}

func (s *Source) open(ctx context.Context, options *Options) error {
	if IsURL(s.Name) {
		return s.openServer(ctx, options)
	}
	if s.Name == Stdin {
		s.Name = "standard input"
		return s.openText(options.Stdin, 0, options)
	}
	info, err := os.Stat(s.Name)
	if err != nil {
		return err
	}
	s.ID, err = filepath.Abs(s.Name)
	if err != nil {
		return err
	}
	switch {
	case info.IsDir():
		return s.openFolder(ctx, options)
	case isBucketFile(s.Name):
		return s.openBucket(ctx, options)
	}
	return s.openFile(info, options)
}
