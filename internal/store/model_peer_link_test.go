package store_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/go-kit/log"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/peer"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

// Package peer imports the store, so only an external test can give it to the model.
func init() { store.LinkPeers = linkPeers }

type linkedNode struct {
	store *store.Store
	node  atomic.Pointer[peer.Node]
	url   string
}

func linkPeers(t *testing.T) store.PeerRounds {
	var nodes [2]linkedNode
	for i := range nodes {
		n, mux := &nodes[i], http.NewServeMux()
		mux.HandleFunc(peer.TallyPath, func(w http.ResponseWriter, r *http.Request) { n.node.Load().ServeTally(w, r) })
		mux.HandleFunc(peer.SamplesPath, func(w http.ResponseWriter, r *http.Request) { n.node.Load().ServeSamples(w, r) })
		mux.HandleFunc(peer.MetadataPath, func(w http.ResponseWriter, r *http.Request) { n.node.Load().ServeMetadata(w, r) })
		server := httptest.NewServer(mux)
		t.Cleanup(server.Close)
		n.url = server.URL
	}
	return func(ctx context.Context, stores [2]*store.Store) (compared int64, _ error) {
		for i, db := range stores {
			if nodes[i].store != db {
				cfg, node := config.Default(), peer.New(log.NewNopLogger(), nil)
				cfg.Peers, node.Manual = []config.Peer{{URL: nodes[1-i].url}}, true
				node.Apply(cfg, db, admission.New(log.NewNopLogger(), nil).Gate(db, cfg.Policy()))
				t.Cleanup(node.Close)
				nodes[i].store = db
				nodes[i].node.Store(node)
			}
		}
		// The first round may find the other node yet to count its samples.
		for _, i := range [...]int{0, 1, 0, 1} {
			node := nodes[i].node.Load()
			before := node.Statuses()[0].Compared
			if err := node.Round(ctx); err != nil {
				return 0, err
			}
			compared += node.Statuses()[0].Compared - before
		}
		return compared, nil
	}
}
