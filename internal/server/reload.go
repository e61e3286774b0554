package server

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/web"
)

// reloader reads the configuration again, for a signal or a request.
type reloader struct {
	load    func() (*config.Config, error)
	atStart *config.Config
	file    *webFile // or nil
	logger  *Logger
	handler *web.Handler
	refused atomic.Bool

	mu      sync.Mutex // allows one reload at a time, and guards current
	current *config.Config
}

func newReloader(load func() (*config.Config, error), atStart *config.Config, file *webFile, logger *Logger, handler *web.Handler, registry prometheus.Registerer) *reloader {
	r := &reloader{load: load, atStart: atStart, file: file, logger: logger, handler: handler, current: atStart}
	promauto.With(registry).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "dexor_config_last_reload_successful", Help: "0 if the last reload was refused, or the web config file is.",
	}, func() float64 {
		if _, err := r.hasPasswords(false); err != nil || r.refused.Load() {
			return 0
		}
		return 1
	})
	return r
}

// hasPasswords takes a change of the web config file, or says why it does not.
func (r *reloader) hasPasswords(asked bool) (bool, error) {
	if r.file == nil {
		return false, nil
	}
	settings, err := r.file.refresh(asked)
	return len(settings.Users) > 0, err
}

// read returns the next configuration, if it may replace the current one.
func (r *reloader) read() (*config.Config, error) {
	next, err := r.load()
	if err != nil {
		return nil, err
	}
	passwords, err := r.hasPasswords(true)
	if err != nil {
		return nil, err
	}
	return next, next.Replace(r.current, passwords)
}

func (r *reloader) reload(db *store.Store) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	next, err := r.read()
	if err != nil {
		r.refused.Store(true)
		_ = level.Error(r.logger).Log("msg", "Keeping the old configuration, as the new one is not valid", "err", err)
		return err
	}
	r.current = next
	// Whatever the level, as a reload that opens a route must not pass unseen.
	logWarnings(r.logger.all, next.Warnings())
	r.logger.setLevel(next.Log.Level)
	db.Apply(next.StoreSettings())
	r.handler.Apply(next, db)
	r.refused.Store(false)
	_ = level.Info(r.logger).Log("msg", "Reloaded the configuration")
	if keys := r.atStart.NeedRestart(next); len(keys) > 0 {
		_ = level.Warn(r.logger).Log("msg", "Some changes take effect only after a restart", "keys", strings.Join(keys, ","))
	}
	return nil
}
