package web

import (
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/go-kit/log/level"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// serveImportRead answers an import that has this adapter as its source.
func (r *routing) serveImportRead(w http.ResponseWriter, request *http.Request) {
	mint, maxt, matchers, err := parseImportRead(request)
	if err != nil {
		http.Error(w, "give one match[], and mint and maxt in milliseconds: "+err.Error(), http.StatusBadRequest)
		return
	}
	select {
	case r.imports.readers <- struct{}{}:
		defer func() { <-r.imports.readers }()
	case <-request.Context().Done():
		return
	}
	w.Header().Set("Content-Type", transfer.ReadContentType)
	out := importAnswer{w, http.NewResponseController(w)}
	if err := transfer.WriteStored(request.Context(), out, r.store, mint, maxt, matchers); err != nil && request.Context().Err() == nil {
		_ = level.Warn(r.logger).Log("msg", "Aborted a read for an import", "client", request.RemoteAddr, "err", err)
	}
}

func parseImportRead(request *http.Request) (mint, maxt int64, _ []*labels.Matcher, _ error) {
	mint, startErr := strconv.ParseInt(request.FormValue("mint"), 10, 64)
	maxt, endErr := strconv.ParseInt(request.FormValue("maxt"), 10, 64)
	matchers, err := config.ParseSelector(request.FormValue("match[]"))
	if err == nil && mint > maxt {
		err = errors.New("mint is after maxt")
	}
	return mint, maxt, matchers, errors.Join(startErr, endErr, err)
}

// importAnswer cuts off a client that stops reading, which would keep its slot.
type importAnswer struct {
	to      http.ResponseWriter
	control *http.ResponseController
}

func (a importAnswer) Write(data []byte) (int, error) {
	_ = a.control.SetWriteDeadline(time.Now().Add(maxImportPause)) // not every ResponseWriter has deadlines
	defer func() { _ = a.control.SetWriteDeadline(time.Time{}) }()
	return a.to.Write(data)
}
