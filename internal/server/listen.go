package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/go-kit/log"
	toolkit "github.com/prometheus/exporter-toolkit/web"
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
	address string
	servers []*http.Server
}

func listen(cfg *config.Config, handler *web.Handler, logger log.Logger, failed func(error)) (*listeners, error) {
	structured := slog.New(slgk.NewGoKitHandler(logger, slog.LevelDebug))
	l := &listeners{}
	start := func(address, flag string, server *http.Server, serve func(net.Listener) error) error {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			l.stop()
			return fmt.Errorf("%w: choose another address with --%s", err, flag)
		}
		// Grafana sends look-ups by GET, with its long lists in the URL.
		server.ReadHeaderTimeout, server.IdleTimeout, server.MaxHeaderBytes = intake.MaxPause, idleTimeout, http.DefaultMaxHeaderBytes
		server.ErrorLog = slog.NewLogLogger(structured.Handler(), slog.LevelWarn)
		l.servers = append(l.servers, server)
		if l.address == "" {
			l.address = listener.Addr().String()
		}
		go func() {
			if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
				failed(err)
			}
		}()
		return nil
	}

	address, healthAddress := cfg.Web.Addresses()
	main := &http.Server{Handler: handler}
	if cfg.Web.ConfigFile != "" {
		// The toolkit wraps the handler just before it serves. This hook runs after
		// that and before the first connection, and is the only place to get in front.
		main.BaseContext = func(net.Listener) context.Context {
			main.Handler = handler.Around(main.Handler)
			return context.Background()
		}
	}
	err := start(address, "web.listen-address", main, func(listener net.Listener) error {
		return toolkit.Serve(listener, main, &toolkit.FlagConfig{WebConfigFile: &cfg.Web.ConfigFile}, structured)
	})
	if err == nil && healthAddress != "" {
		health := &http.Server{Handler: handler.Health(), ReadTimeout: intake.MaxPause}
		err = start(healthAddress, "web.health-address", health, health.Serve)
	}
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
