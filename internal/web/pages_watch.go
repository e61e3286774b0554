package web

import (
	"context"
	"time"

	"github.com/go-kit/log/level"

	"github.com/dexor-adapter/dexor-adapter/internal/store"
)

const (
	// saveUsageEvery is how much of the record of queries a crash can lose.
	saveUsageEvery = time.Minute
	// resolveTime bounds the look-ups before each save, and so the delay of a stop.
	resolveTime = 2 * time.Second
)

// Watch keeps the ingest rate and the record of queries up to date until ctx
// ends, and then stops the backups and the rules, and saves that record. It needs a store that stays open until it returns.
func (h *Handler) Watch(ctx context.Context) {
	db := h.current.Load().store
	h.loadUsage(db)
	rate, save := time.NewTicker(rateStep), time.NewTicker(saveUsageEvery)
	defer rate.Stop()
	defer save.Stop()
	h.pages.rate.note(db.Stats().Appended)
	for {
		select {
		case <-rate.C:
			h.pages.rate.note(db.Stats().Appended)
		case <-save.C:
			h.saveUsage(db)
		case <-ctx.Done():
			h.peers.Close()
			h.backups.schedule.Close()
			h.rules.Close()
			h.saveUsage(db)
			return
		}
	}
}

func (h *Handler) loadUsage(db *store.Store) {
	h.pages.usageLoaded.Do(func() {
		if err := h.pages.usage.Load(db.Books()); err != nil {
			_ = level.Warn(h.logger).Log("msg", "The record of queried metrics cannot be read, and begins anew", "err", err)
		}
	})
}

func (h *Handler) saveUsage(db *store.Store) {
	ctx, cancel := context.WithTimeout(context.Background(), resolveTime)
	defer cancel()
	h.pages.usage.Resolve(ctx, db)
	if err := h.pages.usage.Save(db.Books()); err != nil {
		_ = level.Warn(h.logger).Log("msg", "Could not save the record of queried metrics", "err", err)
	}
}
