//go:build e2e

package e2e

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

func TestBackupWithDockerByTheDocs(t *testing.T) {
	image, name, volume, address := adapterImage(t), dockerName("dexor"), dockerName("restored"), peers.FreeAddress()
	t.Cleanup(func() { run(t, "docker", "volume", "rm", "-f", volume) })
	m := newManual(t, "docs/backup.md", t.TempDir(), map[string]string{"127.0.0.1:9201": "127.0.0.1:9201", "/mnt/backup": filepath.Join(t.TempDir(), "backup")})
	ours := strings.NewReplacer("container:dexor", "container:"+name, "dexor-restored", volume, "dexor-adapter", image)
	steps, series := m.blocks("With Docker", "sh"), realdata.Containers(1, 20)

	startContainer(t, "--name", name, "-p", address+":9201", image)
	awaitReady(t, "http://"+address)
	write(t, "http://"+address, series)
	require.Contains(t, m.run(ours.Replace(steps[0])), "Made backup 1")
	run(t, "docker", "kill", name)
	require.Contains(t, m.run(ours.Replace(steps[1])), "Restored backup 1")
	startContainer(t, "-p", address+":9201", "-v", volume+":/data", image)
	awaitReady(t, "http://"+address)
	requireSeries(t, "http://"+address, series)
}

// workload is what the objects of a file in deploy/ say about its one container.
type workload struct {
	Data map[string]string
	Spec struct {
		Template struct {
			Spec struct {
				Containers []struct {
					Args      []string
					Liveness  probe `yaml:"livenessProbe"`
					Readiness probe `yaml:"readinessProbe"`
					Mounts    []struct {
						Name string
						Path string `yaml:"mountPath"`
					} `yaml:"volumeMounts"`
				}
			}
		}
	}
}

type probe struct {
	HTTPGet struct{ Path string } `yaml:"httpGet"`
}

func readWorkload(t *testing.T, file string) (w workload) {
	var err error
	for documents := yaml.NewDecoder(strings.NewReader(readFile(t, inCheckout(file)))); err == nil; {
		err = documents.Decode(&w)
	}
	require.ErrorIs(t, err, io.EOF)
	return w
}

// dockerArgs returns those of "docker run", given what stands in for each volume.
func (w workload) dockerArgs(t *testing.T, image string, volumes map[string]string) string {
	container, args := w.Spec.Template.Spec.Containers[0], []string{"--read-only", "--cap-drop=ALL"}
	for _, mount := range container.Mounts {
		require.Contains(t, volumes, mount.Name)
		args = append(args, "-v", volumes[mount.Name]+":"+mount.Path)
	}
	return strings.Join(append(append(args, image), container.Args...), " ")
}

// kubectlInDocker does in Docker what each printed command does on a cluster, and fails for any other.
const kubectlInDocker = `kubectl() {
	case "$*" in
	"create secret generic dexor-backups --from-file=backups.yml") install -m 644 backups.yml "$SECRET" ;;
	"exec dexor-adapter-0 -- "*) shift 3; docker exec "$POD" "$@" ;;
	"scale statefulset dexor-adapter --replicas=1") docker run -d --name "$POD" $POD_ARGS ;;
	"scale statefulset dexor-adapter --replicas=0") docker stop "$POD"; docker rm "$POD" ;;
	"delete pvc data-dexor-adapter-0 --ignore-not-found") docker volume rm "$CLAIM" ;;
	"apply -f deploy/kubernetes-restore.yml") docker run -d --name "$JOB" $JOB_ARGS ;;
	"wait --for=condition=complete --timeout=24h job/dexor-adapter-restore") status=$(docker wait "$JOB"); docker logs "$JOB"; test "$status" = 0 ;;
	"delete job dexor-adapter-restore") docker rm "$JOB" ;;
	*) return 1 ;;
	esac
}`

func TestBackupWithKubernetesByTheDocsInDocker(t *testing.T) {
	image, address, pod, job, claim := adapterImage(t), peers.FreeAddress(), dockerName("pod"), dockerName("job"), dockerName("claim")
	t.Cleanup(func() {
		_, _ = command("", nil, "docker", "rm", "-f", pod, job) // the steps remove the job
		run(t, "docker", "volume", "rm", "-f", claim)
	})
	folder := func() string {
		dir := t.TempDir()
		require.NoError(t, os.Chmod(dir, 0o777))
		return dir
	}
	volumes := map[string]string{"config": folder(), "data": claim, "tmp": folder(), "backups": folder()}
	statefulSet, bucket := readWorkload(t, "deploy/kubernetes.yml"), "-v "+folder()+":/bucket "
	m := newManual(t, "docs/backup.md", t.TempDir(), map[string]string{"127.0.0.1:9201": "127.0.0.1:9201"})
	m.env = append(m.env, "POD="+pod, "JOB="+job, "CLAIM="+claim, "SECRET="+volumes["backups"],
		fmt.Sprintf("POD_ARGS=-p %s:9201 %s%s", address, bucket, statefulSet.dockerArgs(t, image, volumes)),
		"JOB_ARGS="+bucket+readWorkload(t, "deploy/kubernetes-restore.yml").dockerArgs(t, image, volumes))
	require.NoError(t, os.WriteFile(filepath.Join(volumes["config"], "config.yml"), []byte(statefulSet.Data["config.yml"]), 0o644))
	require.NoError(t, os.WriteFile(filepath.Join(m.dir, "backups.yml"), []byte("{type: FILESYSTEM, prefix: node, config: {directory: /bucket}}"), 0o600))

	m.run(kubectlInDocker, "kubectl scale statefulset dexor-adapter --replicas=1")
	awaitReady(t, "http://"+address)
	series := realdata.Containers(1, 20)
	write(t, "http://"+address, series)
	require.Regexp(t, `(?s)Made backup 1.*Restored backup 1`, m.run(append([]string{kubectlInDocker}, m.blocks("With Kubernetes", "sh")...)...))
	awaitReady(t, "http://"+address)
	requireSeries(t, "http://"+address, series)
	// An import notes its progress in /tmp, and warns if it cannot.
	imported := m.run(kubectlInDocker, "kubectl exec dexor-adapter-0 -- dexor-adapter import --url http://127.0.0.1:9201 /etc/dexor-backups/backups.yml")
	require.Regexp(t, allChecked, imported)
	require.NotContains(t, imported, "Warning")
}
