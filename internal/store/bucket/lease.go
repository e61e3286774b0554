package bucket

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
)

const leaseName = "lease"

var leaseFormat = wire.Format{Magic: "DXLS", Version: 1}

// ErrOtherWriter reports that another node writes to the prefix.
var ErrOtherWriter = errors.New("another dexor-adapter writes to this bucket prefix: give each node its own bucket.prefix")

// lease is an object that its holder rewrites with a rising count. A newcomer
// watches it for a change, so no two clocks need to agree.
type lease struct {
	holder string // this process
	mu     *sync.Mutex
	beats  int
}

func newLease() lease {
	host, _ := os.Hostname()
	return lease{holder: host + "/" + rand.Text(), mu: new(sync.Mutex)}
}

// Heartbeat returns how often the holder must call Hold.
func (b *Bucket) Heartbeat() time.Duration { return b.options.Lease / 3 }

// readLease returns the object and its holder, which is "" if there is none.
func (b *Bucket) readLease(ctx context.Context) (contents []byte, holder string, _ error) {
	contents, err := b.Get(ctx, leaseName)
	if errors.Is(err, ErrNotFound) {
		return nil, "", nil
	} else if err != nil {
		return nil, "", err
	}
	body, err := leaseFormat.Unseal(leaseName, contents)
	if _, newer := errors.AsType[*wire.NewerError](err); newer {
		return nil, "", err
	} else if err != nil {
		return contents, "unknown", nil // it lapses like any other
	}
	r := wire.NewReader(body)
	return contents, r.Text(), nil
}

func (b *Bucket) writeLease(ctx context.Context, holder string) error {
	b.lease.beats++
	return b.Put(ctx, leaseName, leaseFormat.Seal(wire.AppendCount(wire.AppendBytes(nil, holder), b.lease.beats)))
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// Hold takes or renews the lease. If another process has it, Hold waits for
// that to lapse, and returns ErrOtherWriter if it is renewed instead.
func (b *Bucket) Hold(ctx context.Context) error {
	b.lease.mu.Lock()
	defer b.lease.mu.Unlock()
	seen, holder, err := b.readLease(ctx)
	if err != nil {
		return err
	}
	if holder == b.lease.holder {
		return b.writeLease(ctx, holder)
	}
	const looks = 30
	refused := func() error { return fmt.Errorf("%w (the lease is held by %s)", ErrOtherWriter, holder) }
	for i := 0; holder != "" && i < looks; i++ {
		if err := sleep(ctx, b.options.Lease/looks); err != nil {
			return err
		}
		var now []byte
		if now, holder, err = b.readLease(ctx); err != nil {
			return err
		}
		if holder != "" && !bytes.Equal(now, seen) {
			return refused()
		}
	}
	// Of two that take it at once, the one whose write lands last keeps it.
	if err := errors.Join(b.writeLease(ctx, b.lease.holder), sleep(ctx, b.options.Lease/looks)); err != nil {
		return err
	}
	if _, holder, err = b.readLease(ctx); err == nil && holder != b.lease.holder {
		return refused()
	}
	return err
}

// Release gives the lease up, if this process has it, so that the next need not wait.
func (b *Bucket) Release(ctx context.Context) error {
	b.lease.mu.Lock()
	defer b.lease.mu.Unlock()
	if _, holder, err := b.readLease(ctx); holder != b.lease.holder {
		return err
	}
	return b.writeLease(ctx, "")
}
