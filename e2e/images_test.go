//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
)

// The images are built here, from files of this machine, so no registry is needed.

const imageVersion = "v0.0.0-e2e"

// dockerName keeps this run's images, containers and volumes apart from all others.
func dockerName(what string) string { return fmt.Sprintf("dexor-e2e-%d-%s", os.Getpid(), what) }

var madeImages []string

func TestMain(m *testing.M) {
	m.Run()
	if len(madeImages) > 0 {
		defer func() {
			_, _ = command("", nil, "docker", "image", "prune", "-f", "--filter", "label="+dockerName("stage"))
		}()
	}
	for _, image := range madeImages {
		_, _ = command("", nil, "docker", "rmi", image) // a failed build left none
	}
}

// importImage makes an image of files, given by their paths in it and on this machine.
func importImage(name string, files map[string]string, instructions ...string) error {
	root, err := os.MkdirTemp("", "dexor-image-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(root) }()
	for inside, outside := range files {
		err = errors.Join(err, os.MkdirAll(filepath.Dir(root+inside), 0o755))
		_, copyErr := command("", nil, "cp", "-RL", outside, root+inside)
		err = errors.Join(err, copyErr)
	}
	if err = errors.Join(err, os.Mkdir(root+"/tmp", 0o777), os.Chmod(root, 0o755)); err != nil {
		return err
	}
	args := []string{"sh", "-c", `tar -c . | docker import "$@"`, "sh"}
	for _, instruction := range instructions {
		args = append(args, "--change", instruction)
	}
	madeImages = append(madeImages, name)
	_, err = command(root, nil, append(args, "-", name)...)
	return err
}

// importBuilder makes an image of only Go, a shell and CA certificates.
func importBuilder(name string) error {
	goroot, err := command("", nil, "go", "env", "GOROOT")
	libraries, lddErr := command("", nil, "ldd", "/bin/sh")
	const certificates = "/etc/ssl/certs/ca-certificates.crt"
	files := map[string]string{"/usr/local/go": goroot, "/bin/sh": "/bin/sh", certificates: certificates}
	for _, library := range regexp.MustCompile(`/\S+`).FindAllString(libraries, -1) {
		files[library] = library
	}
	return errors.Join(err, lddErr, importImage(name, files, "ENV PATH=/usr/local/go/bin:/bin GOPATH=/go", "LABEL "+dockerName("stage")+"=1"))
}

var buildAdapterImage = sync.OnceValue(func() error {
	proxy, err := command("", nil, "go", "env", "GOPROXY")
	if err = errors.Join(err, importBuilder(dockerName("go"))); err != nil {
		return err
	}
	madeImages = append([]string{dockerName("adapter")}, madeImages...)
	_, err = command(peers.Root(), nil, "docker", "build", "--force-rm", "--network=host", "-t", dockerName("adapter"),
		"--build-arg=GO_IMAGE="+dockerName("go"), "--build-arg=GOPROXY="+proxy, "--build-arg=VERSION="+imageVersion, ".")
	return err
})

// adapterImage builds the real Dockerfile, unless $DEXOR_IMAGE names an image. Tests that use images do not run in parallel.
func adapterImage(t *testing.T) string {
	t.Helper()
	_, err := command("", nil, "docker", "info")
	need(t, "a Docker engine", err)
	if image := os.Getenv("DEXOR_IMAGE"); image != "" {
		return image
	}
	require.NoError(t, buildAdapterImage())
	return dockerName("adapter")
}

func peerImage(t *testing.T, name string, program peers.Program) string {
	t.Helper()
	path, err := program()
	require.NoError(t, err)
	require.NoError(t, importImage(dockerName(name), map[string]string{"/bin/program": path}, `ENTRYPOINT ["/bin/program"]`))
	return dockerName(name)
}

// startContainer returns the container's id. It ends with the test.
func startContainer(t *testing.T, args ...string) string {
	t.Helper()
	lines := strings.Fields(run(t, append([]string{"docker", "run", "-d"}, args...)...))
	id := lines[len(lines)-1] // after any warnings
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(run(t, "docker", "logs", "--tail=30", id))
		}
		run(t, "docker", "rm", "-f", "-v", id)
	})
	return id
}

// composeUp starts services of a Compose file, and returns a function that runs further commands on it.
func composeUp(t *testing.T, file string, env []string, services ...string) func(args ...string) {
	t.Helper()
	base := []string{"docker-compose"}
	if _, err := command("", nil, "docker", "compose", "version"); err == nil {
		base = []string{"docker", "compose"}
	}
	compose := func(args ...string) {
		out, err := command(peers.Root(), env, append(append(base[:len(base):len(base)], "-p", dockerName("compose"), "-f", file), args...)...)
		require.NoError(t, err)
		if t.Failed() {
			t.Log(out)
		}
	}
	t.Cleanup(func() {
		compose("logs", "--tail=10")
		compose("down", "-v")
	})
	compose(append([]string{"up", "-d", "--no-build"}, services...)...)
	return compose
}

func portOf(address string) string { return strings.TrimPrefix(address, "127.0.0.1:") }
