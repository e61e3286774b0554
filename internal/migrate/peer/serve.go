package peer

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/base/signature"
	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
)

// The routes that a peer reads.
const (
	// TallyPath takes the process and the version of its last answer, and gives a report.
	TallyPath = "/api/v1/peer/tally"
	// SamplesPath takes mint, maxt and perhaps match[]. It answers as transfer.ReadPath, but with signatures.
	SamplesPath = "/api/v1/peer/samples"
	// MetadataPath gives the descriptions of metrics, as annex.Updates.
	MetadataPath = "/api/v1/peer/metadata"
)

const (
	maxReaders = 4
	// maxSilence is how long either side may neither take nor give a byte of samples.
	maxSilence = time.Minute
)

type report struct {
	Process string `json:"process"`
	identity
	// Tally is an encoded tally.Changes.
	Tally []byte `json:"tally"`
	// Unreadable is the part of its uncounted time that has failed, and Failure an example.
	Unreadable timespan.Set `json:"unreadable,omitempty"`
	Failure    string       `json:"failure,omitempty"`
}

// ServeTally answers TallyPath.
func (n *Node) ServeTally(w http.ResponseWriter, request *http.Request) {
	s, query := n.setup.Load(), request.URL.Query()
	since, _ := strconv.ParseUint(query.Get("version"), 10, 64) // without one, all is new
	if query.Get("process") != n.process {
		since = 0
	}
	changes := n.startTally(s.store).Changes(since)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(report{ // the client may have gone
		Process: n.process, identity: s.identity, Tally: changes.Encode(), Unreadable: n.unreadable.waiting(time.Time{}), Failure: n.unreadable.latest(),
	})
}

// ServeSamples answers SamplesPath.
func (n *Node) ServeSamples(w http.ResponseWriter, request *http.Request) {
	query := request.URL.Query()
	mint, startErr := strconv.ParseInt(query.Get("mint"), 10, 64)
	maxt, endErr := strconv.ParseInt(query.Get("maxt"), 10, 64)
	var matchers config.Selector
	var matchErr error
	if query.Has("match[]") {
		matchers, matchErr = config.ParseSelector(query.Get("match[]"))
	}
	if errors.Join(startErr, endErr, matchErr) != nil || mint > maxt {
		http.Error(w, "give mint and maxt in milliseconds, and at most one selector as match[]", http.StatusBadRequest)
		return
	}
	if mint < maxt { // a single sample is asked for by a pull that has its place
		select {
		case n.readers <- struct{}{}:
			defer func() { <-n.readers }()
		case <-request.Context().Done():
			return
		}
	}
	w.Header().Set("Content-Type", transfer.ReadContentType)
	err := transfer.WriteStored(signature.Show(request.Context()), impatient(w), n.setup.Load().store.Kept(), mint, maxt, matchers)
	if err != nil && request.Context().Err() == nil {
		_ = level.Warn(n.logger).Log("msg", "Aborted a read for a peer", "client", request.RemoteAddr, "err", err)
	}
}

// ServeMetadata answers MetadataPath.
func (n *Node) ServeMetadata(w http.ResponseWriter, _ *http.Request) {
	updates := annex.Updates{Metadata: n.setup.Load().store.Annex().Metadata("")}
	w.Header().Set("Content-Type", "application/octet-stream")
	_, _ = impatient(w).Write(updates.AppendTo(nil)) // the client may have gone
}

// impatientWriter cuts off a client that stops reading, which would keep its place.
type impatientWriter struct {
	to      io.Writer
	control *http.ResponseController
}

func impatient(w http.ResponseWriter) io.Writer {
	return impatientWriter{w, http.NewResponseController(w)}
}

func (w impatientWriter) Write(data []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(maxSilence)) // not every ResponseWriter has deadlines
	defer func() { _ = w.control.SetWriteDeadline(time.Time{}) }()
	return w.to.Write(data)
}
