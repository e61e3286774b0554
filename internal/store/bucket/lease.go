package bucket

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

// The objects of the lease. The first names its holder. A newcomer writes the
// second, and the holder answers by rewriting the first. So a holder that is
// left alone only reads, and no two clocks need to agree.
const (
	LeaseName = "lease"
	KnockName = "knock"
)

var leaseFormat = wire.Format{Magic: "DXLS", Version: 1}

// ErrOtherWriter reports that another node writes to the prefix.
var ErrOtherWriter = errors.New("another dexor-adapter writes to this bucket prefix: give each node its own bucket.prefix")

func heldBy(holder string) error {
	return fmt.Errorf("%w (the lease is held by %s)", ErrOtherWriter, holder)
}

// looks is how often a newcomer reads the lease while it waits for an answer.
const looks = 30

type lease struct {
	self string      // the name of this process
	held atomic.Bool // as last seen

	mu       sync.Mutex // allows one exchange with the bucket at a time, and guards these
	writes   int        // makes each write differ from the last
	answered []byte     // the last knock that needs no answer
}

func processName() string {
	host, _ := os.Hostname()
	return host + "/" + rand.Text()
}

// Heartbeat returns how often the holder must call Answer.
func (b *Bucket) Heartbeat() time.Duration { return b.options.Lease / 3 }

// Holding reports whether this process had the lease when it last looked.
func (b *Bucket) Holding() bool { return b.lease.held.Load() }

// Hold takes the lease, or checks that this process still has it. If another
// has it, Hold knocks, and returns ErrOtherWriter if that one answers in time.
func (b *Bucket) Hold(ctx context.Context) error {
	b.lease.mu.Lock()
	defer b.lease.mu.Unlock()
	seen, holder, err := b.readLease(ctx)
	if err != nil {
		return err
	}
	if holder == b.lease.self {
		return b.answerKnock(ctx)
	}
	if holder != "" {
		if err := b.knock(ctx, seen); err != nil {
			return err
		}
	}
	return b.take(ctx)
}

// Answer tells a newcomer, if one has knocked, that this process is alive. It never takes the lease.
func (b *Bucket) Answer(ctx context.Context) error {
	if !b.Holding() {
		return nil
	}
	b.lease.mu.Lock()
	defer b.lease.mu.Unlock()
	_, holder, err := b.readLease(ctx)
	switch {
	case err != nil || holder == "":
		return err
	case holder != b.lease.self:
		return heldBy(holder)
	}
	return b.answerKnock(ctx)
}

// Release gives the lease up, if this process has it, so that the next need not wait.
func (b *Bucket) Release(ctx context.Context) error {
	if !b.Holding() {
		return nil
	}
	b.lease.mu.Lock()
	defer b.lease.mu.Unlock()
	_, holder, err := b.readLease(ctx)
	if holder != b.lease.self {
		return err
	}
	b.lease.held.Store(false)
	return b.Put(ctx, LeaseName, b.lease.next(""))
}

// next returns contents that name a holder, and that this process has not written before.
func (l *lease) next(holder string) []byte {
	l.writes++
	body := wire.AppendBytes(nil, holder)
	return leaseFormat.Seal(wire.AppendCount(body, l.writes))
}

// getOrNil returns nil for a missing object.
func (b *Bucket) getOrNil(ctx context.Context, name string) ([]byte, error) {
	contents, err := b.Get(ctx, name)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return contents, err
}

// readLease returns the object and its holder, which is "" if there is none.
func (b *Bucket) readLease(ctx context.Context) (contents []byte, holder string, _ error) {
	contents, err := b.getOrNil(ctx, LeaseName)
	// A holder that is left alone writes nothing, so a lifecycle rule takes the lease for old.
	// Nobody has written it since, so whoever had it still does, until it fails to answer a knock.
	if errors.Is(err, ErrArchived) && !b.Holding() {
		return []byte(ErrArchived.Error()), "unknown", nil
	} else if errors.Is(err, ErrArchived) {
		contents = b.lease.next(b.lease.self)
		err = b.Put(ctx, LeaseName, contents)
	}
	if err != nil {
		return nil, "", err
	}
	holder, err = holderOf(contents)
	b.lease.held.Store(holder == b.lease.self)
	return contents, holder, err
}

// readKnock returns nil if there is none. One that is archived is long over.
func (b *Bucket) readKnock(ctx context.Context) ([]byte, error) {
	knock, err := b.getOrNil(ctx, KnockName)
	if errors.Is(err, ErrArchived) {
		b.archive.note(KnockName, false)
		return nil, nil
	}
	return knock, err
}

func holderOf(contents []byte) (string, error) {
	if contents == nil {
		return "", nil
	}
	body, err := leaseFormat.Unseal(LeaseName, contents)
	if _, newer := errors.AsType[*wire.NewerError](err); newer {
		return "", err
	}
	if err != nil {
		return "unknown", nil // it lapses like any other
	}
	r := wire.NewReader(body)
	return r.Text(), nil
}

func (b *Bucket) answerKnock(ctx context.Context) error {
	knock, err := b.readKnock(ctx)
	if err != nil || knock == nil || bytes.Equal(knock, b.lease.answered) {
		return err
	}
	if err := b.Put(ctx, LeaseName, b.lease.next(b.lease.self)); err != nil {
		return err
	}
	b.lease.answered = knock
	return nil
}

// knock returns nil once the lease is free, or has stayed as it was seen for its whole duration.
func (b *Bucket) knock(ctx context.Context, seen []byte) error {
	if err := b.Put(ctx, KnockName, b.lease.next(b.lease.self)); err != nil {
		return err
	}
	// The holder's answer may have to wait for its turn to write.
	wait := max(b.options.Lease, 3*b.options.WriteGap)
	for range looks {
		if err := sleep(ctx, wait/looks); err != nil {
			return err
		}
		now, holder, err := b.readLease(ctx)
		if err != nil || holder == "" {
			return err
		}
		if !bytes.Equal(now, seen) {
			return heldBy(holder)
		}
	}
	return nil
}

func (b *Bucket) take(ctx context.Context) error {
	// Whoever knocked before now is answered by the write below.
	knock, err := b.readKnock(ctx)
	if err != nil {
		return err
	}
	if err := b.Put(ctx, LeaseName, b.lease.next(b.lease.self)); err != nil {
		return err
	}
	b.lease.answered = knock
	b.lease.held.Store(true)
	// Of two that take it at once, the one whose write lands last keeps it.
	if err := sleep(ctx, b.options.Lease/looks); err != nil {
		return err
	}
	_, holder, err := b.readLease(ctx)
	if err == nil && holder != b.lease.self {
		return heldBy(holder)
	}
	return err
}
