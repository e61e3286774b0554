// Package version says which build this is.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// Release is set by the linker. Without that it is what the Go tool recorded.
var Release string

// PrometheusAPI is the Prometheus release whose query engine and API are built in.
const PrometheusAPI = "3.16.0"

// Name returns the release, or "devel".
func Name() string {
	if Release != "" {
		return Release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

// Line returns what --version prints.
func Line() string {
	return fmt.Sprintf("dexor-adapter %s (%s, %s/%s, Prometheus API %s)", Name(), runtime.Version(), runtime.GOOS, runtime.GOARCH, PrometheusAPI)
}
