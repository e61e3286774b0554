package migrate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"runtime"

	"github.com/go-kit/log"

	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Target is the store that an import writes to.
type Target interface {
	fmt.Stringer
	// ID tells it from others in a later run.
	ID() string
	Info(context.Context) (transfer.Info, error)
	// Store takes the stream that write writes. It calls write for each try.
	Store(ctx context.Context, write func(io.Writer) error) (transfer.Stored, error)
	Check(ctx context.Context, receipt []byte) (transfer.Checked, error)
}

var errReaderStopped = errors.New("the reader of the stream has stopped")

// pipe runs write beside read. If write fails by itself, that is the result.
func pipe(write func(io.Writer) error, read func(io.Reader) (transfer.Stored, error)) (transfer.Stored, error) {
	reader, writer := io.Pipe()
	written := make(chan error, 1)
	go func() {
		err := write(writer)
		writer.CloseWithError(err)
		written <- err
	}()
	stored, err := read(struct{ io.Reader }{reader}) // which it must not close
	reader.CloseWithError(errReaderStopped)
	if writeErr := <-written; writeErr != nil && !errors.Is(writeErr, errReaderStopped) {
		return stored, httpapi.Permanent(writeErr)
	}
	return stored, err
}

// maxLocalStreams bounds the memory of the blocks that are written at once.
const maxLocalStreams = 4

type localTarget struct{ receiver transfer.Receiver }

// LocalTarget returns an open store, behind a policy, as a Target.
func LocalTarget(db *store.Store, policy admission.Policy) Target {
	gate := admission.New(log.NewNopLogger(), nil).Gate(db, policy)
	return &localTarget{transfer.Receiver{Store: db, Gate: gate, Parallel: min(runtime.GOMAXPROCS(0), maxLocalStreams)}}
}

func (t *localTarget) String() string { return t.receiver.Store.Dir() }

func (t *localTarget) ID() string {
	if path, err := filepath.Abs(t.String()); err == nil {
		return path
	}
	return t.String()
}

func (t *localTarget) Info(context.Context) (transfer.Info, error) { return t.receiver.Info(), nil }

func (t *localTarget) Store(ctx context.Context, write func(io.Writer) error) (transfer.Stored, error) {
	return pipe(write, func(body io.Reader) (transfer.Stored, error) { return t.receiver.Receive(ctx, body) })
}

func (t *localTarget) Check(ctx context.Context, receipt []byte) (transfer.Checked, error) {
	return t.receiver.Check(ctx, bytes.NewReader(receipt))
}

// RemoteTarget is a running adapter.
type RemoteTarget struct {
	*httpapi.Client
	Retry httpapi.Retrier
	// reached says that it has answered once.
	reached bool
}

// ID implements Target.
func (t *RemoteTarget) ID() string { return t.String() }

// Info implements Target.
func (t *RemoteTarget) Info(ctx context.Context) (info transfer.Info, _ error) {
	err := t.Retry.Do(ctx, func() (err error) {
		info, err = httpapi.JSON[transfer.Info](ctx, t.Client, httpapi.Request{Path: transfer.InfoPath})
		if !t.reached && httpapi.StatusOf(err) == 0 { // more likely a wrong address than an outage
			return httpapi.Permanent(err)
		}
		return err
	})
	if status := httpapi.StatusOf(err); status == http.StatusNotFound || status == http.StatusBadRequest {
		return info, fmt.Errorf("--url must be the base URL of a dexor-adapter of this release, such as http://127.0.0.1:9201: %w", err)
	} else if err != nil {
		return info, fmt.Errorf("--url: %w", err)
	}
	t.reached = true
	return info, nil
}

var streamHeader = http.Header{"Content-Type": {"application/octet-stream"}}

// Store implements Target.
func (t *RemoteTarget) Store(ctx context.Context, write func(io.Writer) error) (stored transfer.Stored, _ error) {
	err := t.Retry.Do(ctx, func() (err error) {
		stored, err = pipe(write, func(body io.Reader) (transfer.Stored, error) {
			return httpapi.JSON[transfer.Stored](ctx, t.Client, httpapi.Request{Path: transfer.SamplesPath, Header: streamHeader, Body: body})
		})
		return err
	})
	if httpapi.StatusOf(err) == http.StatusRequestEntityTooLarge {
		err = fmt.Errorf("%w: lift the proxy's limit on bodies, or lower --batch-size", err)
	}
	return stored, err
}

// Check implements Target.
func (t *RemoteTarget) Check(ctx context.Context, receipt []byte) (checked transfer.Checked, _ error) {
	err := t.Retry.Do(ctx, func() (err error) {
		checked, err = httpapi.JSON[transfer.Checked](ctx, t.Client, httpapi.Request{Path: transfer.CheckPath, Header: streamHeader, Body: bytes.NewReader(receipt)})
		return err
	})
	return checked, err
}

// StartMerge has the adapter merge the imported blocks now, in the background.
func (t *RemoteTarget) StartMerge(ctx context.Context) error {
	response, err := t.Do(ctx, httpapi.Request{Path: transfer.MergePath, Body: bytes.NewReader(nil)})
	if err != nil {
		return err
	}
	return response.Body.Close()
}
