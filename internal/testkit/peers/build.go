// Package peers builds and runs real servers on loopback, ours among them, for
// end-to-end tests and benchmarks. The others are pinned in the modules under tools/.
package peers

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
)

// Root returns the directory of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(file, "../../../..")
}

// Program returns the path of an executable, and builds it the first time.
type Program func() (string, error)

// The programs.
var (
	Adapter    = built(".", "./cmd/dexor-adapter", "", "0")
	Prometheus = built("tools/prometheus", "github.com/prometheus/prometheus/cmd/prometheus", "remove_all_sd", "0")
	Promtool   = built("tools/prometheus", "github.com/prometheus/prometheus/cmd/promtool", "remove_all_sd", "0")
	// VictoriaMetrics is released with cgo, for its zstd.
	VictoriaMetrics = built("tools/victoriametrics", "github.com/VictoriaMetrics/VictoriaMetrics/app/victoria-metrics", "", "1")
	Vmagent         = built("tools/victoriametrics", "github.com/VictoriaMetrics/VictoriaMetrics/app/vmagent", "", "0")
	Thanos          = built("tools/thanos", "github.com/thanos-io/thanos/cmd/thanos", "slicelabels", "0")
	SeaweedFS       = built("tools/seaweedfs", "github.com/seaweedfs/seaweedfs/weed", "", "0")
)

// built builds into bin/. The peers are tools of their modules, but "go tool" ignores build tags.
func built(module, pkg, tags, cgo string) Program {
	return sync.OnceValues(func() (string, error) {
		out := filepath.Join(Root(), "bin", path.Base(pkg))
		cmd := exec.CommandContext(context.Background(), "go", "build", "-buildvcs=false", "-ldflags=-w", "-tags="+tags, "-o", out, pkg)
		cmd.Dir, cmd.Env = filepath.Join(Root(), module), append(os.Environ(), "CGO_ENABLED="+cgo)
		if said, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("build %s in %s: %w\n%s", pkg, module, err, said)
		}
		return out, nil
	})
}

// Run runs a program to its end and returns all that it printed.
func (p Program) Run(ctx context.Context, args ...string) (string, error) {
	file, err := p()
	if err != nil {
		return "", err
	}
	out, err := exec.CommandContext(ctx, file, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", filepath.Base(file), strings.Join(args, " "), err, out)
	}
	return string(out), err
}
