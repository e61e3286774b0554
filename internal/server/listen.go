package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	slgk "github.com/tjhop/slog-gokit"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/web"
)

const (
	// idleTimeout is above the five minutes for which Prometheus keeps a connection.
	idleTimeout = 6 * time.Minute
	// drainTime leaves room to close the store within the ten seconds that Docker grants.
	drainTime = 5 * time.Second
)

type listeners struct {
	// address is the first.
	address string
	servers []*http.Server
}

func listen(cfg *config.Config, handler *web.Handler, file *webFile, logger log.Logger, failed func(error)) (*listeners, error) {
	structured := slog.New(slgk.NewGoKitHandler(logger, slog.LevelDebug))
	l := &listeners{}
	start := func(address, flag string, server *http.Server, serve func(net.Listener) error) (bound string, _ error) {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			l.stop()
			return "", fmt.Errorf("%w: choose another address with --%s", err, flag)
		}
		// Grafana sends look-ups by GET, with its long lists in the URL.
		server.ReadHeaderTimeout, server.IdleTimeout, server.MaxHeaderBytes = intake.MaxPause, idleTimeout, http.DefaultMaxHeaderBytes
		server.ErrorLog = slog.NewLogLogger(structured.Handler(), slog.LevelWarn)
		l.servers = append(l.servers, server)
		go func() {
			if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
				failed(err)
			}
		}()
		return listener.Addr().String(), nil
	}

	addresses, healthAddress := cfg.Web.Addresses()
	routes := http.Handler(handler)
	if file != nil {
		routes = handler.Behind(file.current)
	}
	usesTLS := file != nil && file.usesTLS
	for _, address := range addresses {
		server := &http.Server{Handler: handler.UnderPrefix(routes)}
		serve := server.Serve
		if usesTLS {
			file.secure(server)
			serve = func(listener net.Listener) error { return server.ServeTLS(listener, "", "") }
		}
		bound, err := start(address, "web.listen-address", server, serve)
		if err != nil {
			return nil, err
		}
		l.address = cmp.Or(l.address, bound)
		_ = level.Info(logger).Log("msg", "Listening on", "address", bound, "tls", usesTLS, "route_prefix", cmp.Or(cfg.Web.Prefix(), "/"))
	}
	if healthAddress == "" {
		return l, nil
	}
	health := &http.Server{Handler: handler.UnderPrefix(handler.HealthOnly()), ReadTimeout: intake.MaxPause}
	_, err := start(healthAddress, "web.health-address", health, health.Serve)
	return l, err
}

// stop lets requests in progress finish, for a while.
func (l *listeners) stop() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	for _, server := range l.servers {
		if err := server.Shutdown(ctx); err != nil {
			_ = server.Close() // senders repeat what was not acknowledged
		}
	}
}
