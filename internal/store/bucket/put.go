package bucket

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/thanos-io/objstore"
)

// pace keeps writes to one object apart. GCS refuses a second one within a second.
type pace struct {
	gap time.Duration

	mu   sync.Mutex           // guards last
	last map[string]time.Time // of the few objects that are rewritten
}

func (p *pace) remaining(name string) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.gap - time.Since(p.last[name])
}

func (p *pace) wrote(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last == nil {
		p.last = map[string]time.Time{}
	}
	p.last[name] = time.Now()
}

// Put writes a small object that has a fixed name, such as the manifest.
func (b *Bucket) Put(ctx context.Context, name string, contents []byte) error {
	err := b.putPaced(ctx, name, contents)
	if err == nil || b.pace.gap == 0 || errors.Is(err, errNoAnswer) || ctx.Err() != nil {
		return err
	}
	// The process before this one may have written it a moment ago.
	return b.putPaced(ctx, name, contents)
}

func (b *Bucket) putPaced(ctx context.Context, name string, contents []byte) error {
	if err := sleep(ctx, b.pace.remaining(name)); err != nil {
		return err
	}
	defer b.pace.wrote(name)
	return b.request(ctx, "write", name, 0, func(ctx context.Context, client objstore.Bucket) error {
		return client.Upload(ctx, name, bytes.NewReader(contents))
	})
}
