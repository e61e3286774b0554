// Package server runs the store and its routes as a process does: listen, open,
// reload, stop.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/common/model"

	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/store"
	"github.com/dexor-adapter/dexor-adapter/internal/web"
)

// Options is what a process gives to Run.
type Options struct {
	// Load returns the configuration, at the start and for each value from Reload.
	Load       func() (*config.Config, error)
	ConfigFile string
	Reload     <-chan os.Signal
	Log        io.Writer
	// Listening, if set, is told the address once the listener is open.
	Listening func(address string)
}

// Run serves until ctx ends, and then stops cleanly.
func Run(ctx context.Context, options Options) (err error) {
	cfg, err := options.Load()
	if err != nil {
		return err
	}
	logger := NewLogger(options.Log, cfg.Log)
	_ = level.Info(logger).Log("msg", "Starting dexor-adapter", "version", version.Name())
	logWarnings(logger, cfg.Warnings())
	file, err := openWebFile(cfg.Web.ConfigFile, logger)
	if err != nil {
		return err
	}
	registry := newRegistry()

	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	handler := web.New(logger, registry, cfg, flagsOf(cfg, options.ConfigFile), admission.New(logger, registry))
	reloads := newReloader(options.Load, cfg, file, logger, handler, registry)
	handler.OnReload(reloads.reload)
	// Listening comes first, so that senders get 503 and probes an answer during a long replay.
	listeners, err := listen(cfg, handler, file, logger, func(err error) { stop(&listenerError{err}) })
	if err != nil {
		return err
	}
	if options.Listening != nil {
		options.Listening(listeners.address)
	}
	storeOptions := cfg.StoreOptions(logger)
	storeOptions.Registerer = registry
	db, err := store.Open(ctx, cfg.Storage.Path, storeOptions)
	if err != nil {
		listeners.stop()
		if ctx.Err() != nil {
			return failureOf(ctx)
		}
		return err
	}
	handler.Apply(cfg, db)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		handler.Watch(ctx)
	}()
	_ = level.Info(logger).Log("msg", "Ready", "address", listeners.address)

	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-options.Reload:
			_ = reloads.reload(db) // it logs its failure
		}
	}
	_ = level.Info(logger).Log("msg", "Stopping")
	listeners.stop()
	<-watched // it stops the rules, and saves the record of queried metrics
	closeErr := db.Close()
	if err := errors.Join(failureOf(ctx), closeErr); err != nil {
		return err
	}
	_ = level.Info(logger).Log("msg", "Stopped")
	return nil
}

func logWarnings(logger log.Logger, warnings []string) {
	for _, warning := range warnings {
		_ = level.Warn(logger).Log("msg", "A setting looks like a mistake", "warning", warning)
	}
}

type listenerError struct{ error }

// failureOf returns why ctx ended, unless it was asked to.
func failureOf(ctx context.Context) error {
	if failure, ok := errors.AsType[*listenerError](context.Cause(ctx)); ok {
		return fmt.Errorf("serve HTTP: %w", failure.error)
	}
	return nil
}

func newRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	promauto.With(registry).NewGauge(prometheus.GaugeOpts{
		Name: "dexor_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version.Name()},
	}).Set(1)
	return registry
}

// flagsOf returns the values in effect at the start, by the names of their flags.
func flagsOf(cfg *config.Config, configFile string) map[string]string {
	listen, health := cfg.Web.Addresses()
	return map[string]string{
		"config.file": configFile, "storage.path": cfg.Storage.Path, "log.level": cfg.Log.Level, "log.format": cfg.Log.Format,
		"web.listen-address": strings.Join(listen, ","), "web.health-address": health, "web.config.file": cfg.Web.ConfigFile,
		"web.external-url": cfg.Web.ExternalURL, "web.enable-admin-api": strconv.FormatBool(cfg.Web.EnableAdminAPI),
		"web.route-prefix": cmp.Or(cfg.Web.Prefix(), "/"), "web.enable-lifecycle": strconv.FormatBool(cfg.Web.EnableLifecycle),
		"query.timeout": model.Duration(cfg.Query.Timeout).String(), "query.lookback-delta": model.Duration(cfg.Query.LookbackDelta).String(),
		"query.max-concurrency": strconv.Itoa(cfg.Query.MaxConcurrent), "query.max-samples": strconv.Itoa(cfg.Query.MaxSamples),
		"retention.time": model.Duration(cfg.Retention.Time).String(), "retention.size": strconv.FormatInt(int64(cfg.Retention.Size), 10),
	}
}
