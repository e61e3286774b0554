// Package peers builds and runs real servers on loopback, ours among them, for
// end-to-end tests and benchmarks. The others are pinned in the modules under tools/.
package peers

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
)

// Root returns the directory of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(file, "../../..")
}

// Program returns the path of an executable, and builds it the first time.
type Program func() (string, error)

// The programs.
var (
	Adapter = Program(sync.OnceValues(func() (string, error) {
		path := filepath.Join(Root(), "bin", "dexor-adapter")
		_, err := goCommand(Root(), "CGO_ENABLED=0", "build", "-o", path, "./cmd/dexor-adapter")
		return path, err
	}))
	Prometheus = tool("prometheus", "prometheus", "remove_all_sd", "CGO_ENABLED=0")
	Promtool   = tool("prometheus", "promtool", "remove_all_sd", "CGO_ENABLED=0")
	// VictoriaMetrics is released with cgo, for its zstd.
	VictoriaMetrics = tool("victoriametrics", "victoria-metrics", "", "CGO_ENABLED=1")
	Vmagent         = tool("victoriametrics", "vmagent", "", "CGO_ENABLED=0")
	Thanos          = tool("thanos", "thanos", "slicelabels", "CGO_ENABLED=0")
	SeaweedFS       = tool("seaweedfs", "weed", "", "CGO_ENABLED=0")
)

func tool(module, name, tags, cgo string) Program {
	return sync.OnceValues(func() (string, error) {
		dir, env := filepath.Join(Root(), "tools", module), cgo+"\nGOFLAGS=-buildvcs=false -tags="+tags
		// The first call builds into the cache, and may name the temporary file.
		if _, err := goCommand(dir, env, "tool", "-n", name); err != nil {
			return "", err
		}
		return goCommand(dir, env, "tool", "-n", name)
	})
}

// goCommand runs the Go tool. env has one variable a line.
func goCommand(dir, env string, args ...string) (string, error) {
	cmd := exec.CommandContext(context.Background(), "go", args...)
	var stderr strings.Builder
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), strings.Split(env, "\n")...), &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s in %s: %w\n%s", strings.Join(args, " "), dir, err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

// Run runs a program to its end and returns all that it printed.
func (p Program) Run(ctx context.Context, args ...string) (string, error) {
	path, err := p()
	if err != nil {
		return "", err
	}
	out, err := exec.CommandContext(ctx, path, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", filepath.Base(path), strings.Join(args, " "), err, out)
	}
	return string(out), err
}
