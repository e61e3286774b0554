package server

import (
	"strings"
	"sync"

	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/web"
)

// reloader reads the configuration again, for a signal or a request.
type reloader struct {
	load       func() (*config.Config, error)
	atStart    *config.Config
	logger     *Logger
	handler    *web.Handler
	successful prometheus.Gauge

	mu sync.Mutex // allows one reload at a time
}

func newReloader(load func() (*config.Config, error), atStart *config.Config, logger *Logger, handler *web.Handler, registry prometheus.Registerer) *reloader {
	successful := promauto.With(registry).NewGauge(prometheus.GaugeOpts{Name: "dexor_config_last_reload_successful", Help: "0 if the last reload was refused."})
	successful.Set(1)
	return &reloader{load: load, atStart: atStart, logger: logger, handler: handler, successful: successful}
}

func (r *reloader) reload(db *store.Store) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	next, err := r.load()
	if err != nil {
		r.successful.Set(0)
		_ = level.Error(r.logger).Log("msg", "Keeping the old configuration, as the new one is not valid", "err", err)
		return err
	}
	r.logger.setLevel(next.Log.Level)
	logWarnings(r.logger, next)
	db.Apply(next.StoreSettings())
	r.handler.Apply(next, db)
	r.successful.Set(1)
	_ = level.Info(r.logger).Log("msg", "Reloaded the configuration")
	if keys := r.atStart.NeedRestart(next); len(keys) > 0 {
		_ = level.Warn(r.logger).Log("msg", "Some changes take effect only after a restart", "keys", strings.Join(keys, ","))
	}
	return nil
}
