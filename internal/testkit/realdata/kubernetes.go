package realdata

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
)

// Scraped is a series and its value in one scrape.
type Scraped struct {
	Labels labels.Labels
	Value  float64
}

// Cluster is one real scrape of a Kubernetes cluster with one node.
type Cluster struct {
	// ControlPlane is what a cluster has once, and Node what each node has whatever runs on it.
	ControlPlane, Node []Scraped
	// Pods has the series of each pod, from cAdvisor and kube-state-metrics.
	Pods [][]Scraped
}

// LoadCluster reads the set kubernetes. Each series gets the name of its file as its job.
func LoadCluster(dir string) (*Cluster, error) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.prom.gz"))
	if len(paths) == 0 {
		return nil, errors.Join(err, errors.New("no scrapes in "+dir))
	}
	cluster, places := &Cluster{}, map[string]int{}
	for _, path := range paths {
		job := strings.TrimSuffix(filepath.Base(path), ".prom.gz")
		scrape, err := readScrape(path, job)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for _, s := range scrape {
			switch pod := s.Labels.Get("pod"); {
			case pod != "":
				if _, known := places[pod]; !known {
					places[pod], cluster.Pods = len(cluster.Pods), append(cluster.Pods, nil)
				}
				cluster.Pods[places[pod]] = append(cluster.Pods[places[pod]], s)
			case job == "cadvisor":
				cluster.Node = append(cluster.Node, s)
			default:
				cluster.ControlPlane = append(cluster.ControlPlane, s)
			}
		}
	}
	return cluster, nil
}

func readScrape(path, job string) (all []Scraped, _ error) {
	file, err := os.Open(filepath.Clean(path))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	unpacked, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(unpacked)
	for parser := textparse.NewPromParser(text, labels.NewSymbolTable(), false); err == nil; {
		var entry textparse.Entry
		if entry, err = parser.Next(); err == nil && entry == textparse.EntrySeries {
			var s Scraped
			_, _, s.Value = parser.Series()
			parser.Labels(&s.Labels)
			s.Labels = labels.NewBuilder(s.Labels).Set("job", job).Labels() // which drops empty labels too
			all = append(all, s)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return all, err
}

// hexID matches the id of a container, and the uid of a pod.
var hexID = regexp.MustCompile(`[0-9a-f]{64}|[0-9a-f]{8}([-_]?[0-9a-f]{4}){4}[0-9a-f]{8}`)

// Placed returns series as a node has them. With each generation a pod has
// another name and other ids, which its series agree on. Images stay.
func Placed(series []Scraped, node string, generation int) []Scraped {
	placed, renamed := make([]Scraped, len(series)), map[string]string{}
	scramble := func(id string) string {
		random := rand.New(rand.NewPCG(xxhash.Sum64String(node+id), uint64(generation)))
		return strings.Map(func(r rune) rune {
			if r == '-' || r == '_' {
				return r
			}
			return rune("0123456789abcdef"[random.IntN(16)])
		}, id)
	}
	for i, s := range series {
		builder := labels.NewBuilder(s.Labels).Set("instance", node)
		s.Labels.Range(func(l labels.Label) {
			switch l.Name {
			case "node":
				builder.Set(l.Name, node)
			case "pod":
				builder.Set(l.Name, l.Value+"-"+scramble("suffixed"))
			case "id", "name", "uid", "container_id":
				if renamed[l.Value] == "" {
					renamed[l.Value] = hexID.ReplaceAllStringFunc(l.Value, scramble)
				}
				builder.Set(l.Name, renamed[l.Value])
			}
		})
		placed[i] = Scraped{builder.Labels(), s.Value}
	}
	return placed
}
