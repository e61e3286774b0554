package web

import (
	"fmt"
	"net/http"
	"strings"

	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/peer"
	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

// startPeers pulls from the peers, and lets any node pull from this one.
func (r *routing) startPeers() {
	r.peers.Apply(r.config, r.store, r.gate)
	r.route("peer", scopeRead, http.HandlerFunc(r.peers.ServeTally), "GET "+peer.TallyPath)
	r.route("peer", scopeRead, http.HandlerFunc(r.peers.ServeSamples), "GET "+peer.SamplesPath)
	r.route("peer", scopeRead, http.HandlerFunc(r.peers.ServeMetadata), "GET "+peer.MetadataPath)
}

// serveCaughtUp needs no credentials, so it names no peer.
func (h *Handler) serveCaughtUp(w http.ResponseWriter, _ *http.Request) {
	if err := h.peers.Behind(); err != nil {
		http.Error(w, "dexor-adapter has not caught up: "+err.Error()+".", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "dexor-adapter has caught up.")
}

// deleteWarnings name the nodes that a delete leaves alone.
func (r *routing) deleteWarnings() []string {
	others := r.peers.Others()
	if len(others) == 0 {
		return nil
	}
	return []string{"a delete does not spread: to remove the samples everywhere, send it to these peers too: " + strings.Join(others, ", ")}
}

// replyDeleted answers as Prometheus does, unless there are peers to name.
func (r *routing) replyDeleted(w http.ResponseWriter) {
	if warnings := r.deleteWarnings(); warnings != nil {
		reply(w, http.StatusOK, v1.Response{Status: "success", Data: map[string][]string{"peers": r.peers.Others()}, Warnings: warnings})
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func (r *routing) peersOfPage() ui.Peers {
	return ui.Peers{All: r.peers.Statuses(), Behind: r.peers.Behind()}
}
