package peers

import (
	"errors"
	"os"
	"path/filepath"
)

// Configure writes a file into the server's directory, where it runs.
func (s *Server) Configure(name, text string) error {
	return errors.Join(os.MkdirAll(s.Dir, 0o777), os.WriteFile(filepath.Join(s.Dir, name), []byte(text), 0o600))
}

// NewAdapter returns our server on its defaults, with the admin routes on.
func NewAdapter(dir string, args ...string) *Server {
	address := FreeAddress()
	return &Server{
		Program: Adapter, Address: address, Ready: "/-/ready", Dir: dir,
		Args: append([]string{"--web.listen-address=" + address, "--web.enable-admin-api"}, args...),
	}
}

// NewPrometheus returns a Prometheus that takes remote writes and keeps any age.
// It reads prometheus.yml, which Configure must write.
func NewPrometheus(dir string, args ...string) *Server {
	address := FreeAddress()
	return &Server{
		Program: Prometheus, Address: address, Ready: "/-/ready", Dir: dir,
		Args: append([]string{
			"--config.file=prometheus.yml", "--storage.tsdb.path=data", "--storage.tsdb.retention.time=100y",
			"--web.listen-address=" + address, "--web.enable-remote-write-receiver", "--web.enable-admin-api",
		}, args...),
	}
}

// NewVictoriaMetrics returns a single node that keeps any age.
func NewVictoriaMetrics(dir string) *Server {
	address := FreeAddress()
	return &Server{
		Program: VictoriaMetrics, Address: address, Ready: "/health", Dir: dir,
		Args: []string{"-httpListenAddr=" + address, "-storageDataPath=data", "-retentionPeriod=100y"},
	}
}
