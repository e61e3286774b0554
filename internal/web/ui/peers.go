package ui

import "github.com/dexor-adapter/dexor-adapter/internal/migrate/peer"

// Peers is the status page's account of the peers.
type Peers struct {
	All []peer.Status
	// Behind says why the node has not caught up, or is nil.
	Behind error
}
