package web

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"runtime"
	"sync"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/query"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	maxImportStreams = 4
	// maxImportPause is long, as the sender reads its source on the same cores.
	maxImportPause = time.Minute
)

// importState is what the import routes keep across reloads.
type importState struct {
	// slots leaves half of the cores to writes and queries.
	slots   chan struct{}
	samples prometheus.Counter
	// readers are the imports that have this adapter as their source.
	readers chan struct{}

	mergeQueued chan struct{} // holds the one merge that may wait
	merging     sync.Mutex    // held by the one that runs
}

func newImportState(registry prometheus.Registerer) *importState {
	return &importState{
		slots:       make(chan struct{}, min(max(runtime.GOMAXPROCS(0)/2, 1), maxImportStreams)),
		readers:     make(chan struct{}, maxImportStreams),
		mergeQueued: make(chan struct{}, 1),
		samples: promauto.With(registry).NewCounter(prometheus.CounterOpts{
			Name: "dexor_samples_imported_total", Help: "Samples taken from `import --url`.",
		}),
	}
}

func (r *routing) addImportRoutes() {
	receiver := &transfer.Receiver{Store: r.store, Gate: r.gate, Parallel: cap(r.imports.slots)}
	add := func(pattern string, handler http.HandlerFunc) {
		r.route("import", scopeAdmin, r.closedToSenders(handler), pattern)
	}
	add("GET "+transfer.InfoPath, func(w http.ResponseWriter, _ *http.Request) { replyImport(w, receiver.Info(), nil) })
	add("POST "+transfer.SamplesPath, streamHandler(r.imports, func(ctx context.Context, body io.Reader) (transfer.Stored, error) {
		stored, err := receiver.Receive(ctx, body)
		r.imports.samples.Add(float64(stored.Samples))
		return stored, err
	}))
	add("POST "+transfer.CheckPath, streamHandler(r.imports, receiver.Check))
	add("POST "+transfer.MergePath, r.serveImportMerge)
	r.route("import_read", scopeRead, query.NewLimiter(r.config).Checked(http.HandlerFunc(r.serveImportRead)), "GET "+transfer.ReadPath)
}

// closedToSenders keeps an import, which passes the series limit and reads what
// is stored, and a backup from being open where other routes are not.
func (r *routing) closedToSenders(next http.Handler) http.Handler {
	auth := &r.config.Auth
	if len(auth.Admin.Tokens) > 0 || len(auth.Write.Tokens)+len(auth.Read.Tokens) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "an import or a backup needs a token from auth.admin, and none is set: add one, and reload", http.StatusForbidden)
	})
}

func streamHandler[T transfer.Stored | transfer.Checked](state *importState, work func(context.Context, io.Reader) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Time{}) // not every ResponseWriter has deadlines
		select {
		case state.slots <- struct{}{}:
		case <-request.Context().Done():
			return
		}
		release := sync.OnceFunc(func() { <-state.slots })
		defer release()
		body := &importBody{request.Body, control}
		result, err := work(request.Context(), body)
		release()
		// A client that is still sending would see a broken connection instead of the answer.
		_ = control.SetReadDeadline(time.Now().Add(maxImportPause))
		_, _ = io.Copy(io.Discard, request.Body)
		replyImport(w, result, err)
	}
}

// importBody cuts off a client that stalls, which would keep its slot.
type importBody struct {
	body    io.Reader
	control *http.ResponseController
}

func (b *importBody) Read(dst []byte) (int, error) {
	_ = b.control.SetReadDeadline(time.Now().Add(maxImportPause))
	n, err := b.body.Read(dst)
	if err == nil || errors.Is(err, io.EOF) {
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

func replyImport[T transfer.Info | transfer.Stored | transfer.Checked](w http.ResponseWriter, result T, err error) {
	if errors.Is(err, store.ErrNoRoomToImport) {
		err = intake.Errorf(http.StatusInsufficientStorage, "%v", err)
	}
	if err != nil {
		intake.Reply(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(result) // the client may have gone
}

// serveImportMerge starts the merges that would come with time, and does not wait for them.
func (r *routing) serveImportMerge(w http.ResponseWriter, request *http.Request) {
	select {
	case r.imports.mergeQueued <- struct{}{}:
		go r.mergeImported(context.WithoutCancel(request.Context()))
	default:
	}
	w.WriteHeader(http.StatusAccepted)
}

// mergeImported ends when the store closes, at the latest.
func (r *routing) mergeImported(ctx context.Context) {
	r.imports.merging.Lock()
	defer r.imports.merging.Unlock()
	<-r.imports.mergeQueued
	err := r.store.Merge(ctx)
	if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, store.ErrClosed) {
		_ = level.Warn(r.logger).Log("msg", "Could not merge the imported blocks; background work will try again", "err", err)
	}
}
