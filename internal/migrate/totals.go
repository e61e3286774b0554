package migrate

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// Totals says what became of the samples that were read.
type Totals struct {
	// Samples are stored. Of them, retention hides Expired, and Aged came with a history of ageing.
	Samples, Expired, Aged int64
	// Replaced and Kept count the other values that Samples met in the store.
	Replaced, Kept int64
	// Duplicates are left out for another replica's, and Dropped by a rule.
	Duplicates, Dropped int64
	// Repeated are lines of a file that a later one of the same series and time replaced.
	Repeated int64
	// Refused cannot be stored. Refusal is an example.
	Refused int64
	Refusal string
	// Omitted counts not samples, but what was skipped or unreadable and may hold some. Omission is the first.
	Omitted  int64
	Omission string
}

func (t *Totals) add(more Totals) {
	t.Samples += more.Samples
	t.Aged += more.Aged
	t.Replaced += more.Replaced
	t.Kept += more.Kept
	t.Expired += more.Expired
	t.Duplicates += more.Duplicates
	t.Dropped += more.Dropped
	t.Repeated += more.Repeated
	t.Refused += more.Refused
	t.Omitted += more.Omitted
	t.Refusal, t.Omission = cmp.Or(t.Refusal, more.Refusal), cmp.Or(t.Omission, more.Omission)
}

// addStored counts the answer to a stream.
func (t *Totals) addStored(header transfer.Header, stored transfer.Stored) {
	more := Totals{Samples: stored.Samples, Expired: stored.Expired, Replaced: stored.Conflicts, Duplicates: stored.Duplicates, Refusal: stored.Refusal}
	if header.KeepsExisting() {
		more.Replaced, more.Kept = 0, stored.Conflicts
	}
	if header.Aged != "" {
		more.Aged = stored.Samples
	}
	for _, samples := range stored.Refused {
		more.Refused += samples
	}
	t.add(more)
}

func (t *Totals) refuse(samples int, why error) {
	if samples > 0 && t.Refusal == "" {
		t.Refusal = why.Error()
	}
	t.Refused += int64(samples)
}

func (t *Totals) omit(what string) { t.add(Totals{Omitted: 1, Omission: what}) }

// ErrIncomplete is the failure of an import that ran to its end, but did not bring all that was asked of it.
var ErrIncomplete = errors.New("the import is incomplete")

// Shortfall returns nil if the store now stands for all of the sources, less what the operator has left out.
func (t Totals) Shortfall() error {
	var lacks []string
	if t.Refused > 0 {
		lacks = append(lacks, fmt.Sprintf("%s samples were refused as remote write would refuse them. For example: %s", units.Count(t.Refused), t.Refusal))
	}
	if t.Omitted == 1 {
		lacks = append(lacks, "Left out: "+t.Omission)
	} else if t.Omitted > 1 {
		lacks = append(lacks, fmt.Sprintf("Left out: %s; and %s more, each with a warning of its own", t.Omission, units.Count(t.Omitted-1)))
	}
	switch {
	case len(lacks) > 0:
		return fmt.Errorf("%w: %s samples were stored.\n%s", ErrIncomplete, units.Count(t.Samples), strings.Join(lacks, "\n"))
	case t.Samples+t.Duplicates > 0:
		return nil
	case t.Dropped > 0:
		return fmt.Errorf("%w: no sample was imported, as relabelling dropped all %s. Check --relabel-config and the adapter's relabel_configs", ErrIncomplete, units.Count(t.Dropped))
	}
	return fmt.Errorf("%w: no sample was imported. Check the source, and any --match, --start and --end", ErrIncomplete)
}
