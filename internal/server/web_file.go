package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"github.com/go-kit/log/level"
	toolkit "github.com/prometheus/exporter-toolkit/web"

	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// webFile follows the web config file. As in Prometheus, a change needs no
// reload. Unlike there, the last good settings stay while the file is not good.
type webFile struct {
	path    string
	logger  *Logger
	usesTLS bool

	mu       sync.Mutex // guards these
	settings *config.WebFile
	problem  error
}

// openWebFile returns nil for no path.
func openWebFile(path string, logger *Logger) (*webFile, error) {
	if path == "" {
		return nil, nil
	}
	settings, err := config.ReadWebFile(path, nil)
	if err != nil {
		return nil, err
	}
	return &webFile{path: path, logger: logger, usesTLS: settings.TLSConfig.IsEnabled(), settings: settings}, nil
}

// current returns the settings in effect.
func (f *webFile) current() *config.WebFile {
	settings, _ := f.refresh(false)
	return settings
}

// refresh returns the settings in effect, and why the file's are not. asked says that this is a reload.
func (f *webFile) refresh(asked bool) (*config.WebFile, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.takeChange(asked)
	if err != nil && (f.problem == nil || f.problem.Error() != err.Error()) {
		_ = level.Error(f.logger).Log("msg", "Keeping the old web configuration, as the new one is not valid", "err", err)
	}
	f.problem = err
	return f.settings, err
}

func (f *webFile) takeChange(asked bool) error {
	next, err := config.ReadWebFile(f.path, f.settings)
	if err != nil || next == f.settings {
		return err
	}
	warnings, err := next.Replace(f.settings, asked)
	if err == nil && f.usesTLS && !next.TLSConfig.IsEnabled() {
		err = errors.New("has no tls_server_config, and only a restart turns TLS off")
	}
	if err != nil {
		return fmt.Errorf("%s %w", f.path, err)
	}
	if !f.usesTLS && next.TLSConfig.IsEnabled() {
		warnings = append(warnings, "the web config file has tls_server_config, but only a restart turns TLS on")
	}
	f.settings = next
	_ = level.Info(f.logger).Log("msg", "Took the changed web configuration", "file", f.path)
	logWarnings(f.logger.all, warnings)
	return nil
}

// secure makes a server take its certificates from the file, anew for each connection.
func (f *webFile) secure(server *http.Server) {
	server.Protocols = new(http.Protocols)
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(f.current().HTTPConfig.HTTP2)
	server.TLSConfig = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		settings, err := toolkit.ConfigToTLSConfig(&f.current().TLSConfig)
		if err != nil {
			return nil, err
		}
		settings.NextProtos = []string{"http/1.1"}
		if server.TLSNextProto["h2"] != nil {
			settings.NextProtos = []string{"h2", "http/1.1"}
		}
		return settings, nil
	}}
}
