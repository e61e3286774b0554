package backup

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/store/bucket"
	"github.com/dexor-adapter/dexor-adapter/internal/store/catalog"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
)

// PinsPath starts the routes by which a backup reads a node. docs/formats/backup.md lists them.
const PinsPath = "/api/v1/backup/pins"

const (
	// PinLapse is how long a state stays pinned without a request for it.
	PinLapse = 30 * time.Second
	maxPins  = 8
	// maxReads bounds the memory of pieces, and maxStall the time for which a client may keep one.
	maxReads = 8
	maxStall = 2 * time.Minute
)

// pinned is the answer to a request for a pin.
type pinned struct {
	ID    string           `json:"id"`
	Files map[string]int64 `json:"files"`
	// LapseMillis is how long it lasts without a request.
	LapseMillis int64 `json:"lapseMillis"`
}

type checksumAnswer struct {
	SHA256 string `json:"sha256"`
}

// Pins are the states that a node holds for backups from elsewhere.
type Pins struct {
	lapse time.Duration
	// slots has an entry for each pin that is held or being made, and reads for each piece in memory.
	slots, reads chan struct{}

	mu   sync.Mutex // guards byID
	byID map[string]*heldPin
}

type heldPin struct {
	State
	timer *time.Timer
}

// NewPins returns Pins that are released after lapse without a request.
func NewPins(lapse time.Duration) *Pins {
	return &Pins{lapse: lapse, slots: make(chan struct{}, maxPins), reads: make(chan struct{}, maxReads), byID: map[string]*heldPin{}}
}

// Held returns how many there are.
func (p *Pins) Held() int { return len(p.slots) }

// Routes returns the handler of each pattern.
func (p *Pins) Routes(node Node) map[string]http.HandlerFunc {
	return map[string]http.HandlerFunc{
		"POST " + PinsPath:                           func(w http.ResponseWriter, r *http.Request) { p.servePin(w, r, node) },
		"POST " + PinsPath + "/{id}/renew":           p.withState(func(w http.ResponseWriter, _ *http.Request, _ State) { w.WriteHeader(http.StatusNoContent) }),
		"POST " + PinsPath + "/{id}/release":         p.serveRelease,
		"GET " + PinsPath + "/{id}/checksums/{name}": p.withState(p.reading(serveChecksum)),
		"GET " + PinsPath + "/{id}/files/{name}":     p.withState(p.reading(servePiece)),
	}
}

func (p *Pins) servePin(w http.ResponseWriter, r *http.Request, node Node) {
	select {
	case p.slots <- struct{}{}:
	default:
		http.Error(w, fmt.Sprintf("%d backups are reading this adapter already", maxPins), http.StatusTooManyRequests)
		return
	}
	state, err := node(r.Context())
	if err != nil {
		<-p.slots
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	id := rand.Text()
	p.mu.Lock()
	p.byID[id] = &heldPin{state, time.AfterFunc(p.lapse, func() { p.release(id) })}
	p.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(pinned{id, state.Files(), p.lapse.Milliseconds()}) // without a client, it lapses
}

func (p *Pins) serveRelease(w http.ResponseWriter, r *http.Request) {
	p.release(r.PathValue("id"))
	w.WriteHeader(http.StatusNoContent)
}

func (p *Pins) release(id string) {
	p.mu.Lock()
	held := p.byID[id]
	delete(p.byID, id)
	p.mu.Unlock()
	if held != nil {
		held.timer.Stop()
		held.Release()
		<-p.slots
	}
}

// renew returns nil for a pin that is not held.
func (p *Pins) renew(id string) State {
	p.mu.Lock()
	defer p.mu.Unlock()
	held := p.byID[id]
	if held == nil {
		return nil
	}
	held.timer.Reset(p.lapse)
	return held.State
}

type stateHandler func(http.ResponseWriter, *http.Request, State)

func (p *Pins) withState(next stateHandler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		state := p.renew(r.PathValue("id"))
		if state == nil {
			http.Error(w, "no such state is pinned here", http.StatusGone)
			return
		}
		next(w, r, state)
	}
}

func (p *Pins) reading(next stateHandler) stateHandler {
	return func(w http.ResponseWriter, r *http.Request, state State) {
		select {
		case p.reads <- struct{}{}:
			defer func() { <-p.reads }()
			next(w, r, state)
		case <-r.Context().Done():
		}
	}
}

func serveChecksum(w http.ResponseWriter, r *http.Request, state State) {
	sum, err := state.Checksum(r.Context(), r.PathValue("name"))
	if err != nil {
		replyFailure(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(checksumAnswer{sum}) // the client may have gone
}

func servePiece(w http.ResponseWriter, r *http.Request, state State) {
	offset, err := strconv.ParseInt(r.FormValue("offset"), 10, 64)
	if err != nil {
		http.Error(w, "offset must be a number of bytes", http.StatusBadRequest)
		return
	}
	piece, err := state.Read(r.Context(), r.PathValue("name"), offset)
	if err != nil {
		replyFailure(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(piece)))
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(maxStall)) // not every ResponseWriter has deadlines
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	_, _ = w.Write(piece) // the client may have gone
}

// replyFailure gives a 5xx only for what another try may cure.
func replyFailure(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	switch {
	case errors.Is(err, pin.ErrNoSuchPiece):
		status = http.StatusBadRequest
	case catalog.IsDamage(err), errors.Is(err, bucket.ErrArchived):
		status = http.StatusConflict
	}
	http.Error(w, err.Error(), status)
}
