//go:build e2e

package e2e

import (
	"fmt"
	"io"
	"log"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/peers"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

const accessKey, secretKey = "test-key", "s3cret-key"

// startSeaweedFS returns the address of an S3 server with the bucket "metrics".
func startSeaweedFS(t *testing.T) string {
	weed := &peers.Server{Program: peers.SeaweedFS, Address: peers.FreeAddress(), Ready: "/healthz", Dir: t.TempDir()}
	weed.Args = []string{
		"server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-dir=.", "-master.volumeSizeLimitMB=64", "-volume.max=50",
		"-s3", "-s3.config=s3.json", "-s3.port=" + portOf(weed.Address), "-s3.port.iceberg=0", "-s3.port.lance=0",
	}
	for _, flag := range []string{"master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc", "s3.port.grpc"} {
		weed.Args = append(weed.Args, "-"+flag+"="+portOf(peers.FreeAddress()))
	}
	start(t, configure(t, weed, "s3.json", fmt.Sprintf(
		`{"identities": [{"name": "test", "credentials": [{"accessKey": %q, "secretKey": %q}], "actions": ["Admin", "Read", "Write", "List"]}]}`, accessKey, secretKey)))
	s3, err := minio.New(weed.Address, &minio.Options{Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Region: "us-east-1"})
	require.NoError(t, err)
	eventually(t, func(c *assert.CollectT) {
		require.NoError(c, s3.MakeBucket(t.Context(), "metrics", minio.MakeBucketOptions{}))
	})
	// The first write waits for volumes to be made.
	_, err = s3.PutObject(t.Context(), "metrics", "first", strings.NewReader("x"), 1, minio.PutObjectOptions{})
	require.NoError(t, err)
	return weed.Address
}

// link stands between a node and S3. It counts the reads of blocks, and can break.
type link struct {
	address          string
	down             atomic.Bool
	reads, readBytes atomic.Int64
	// The link goes down halfway through the transfer of a block that takes this to zero.
	transfersLeft atomic.Int64
}

func startLink(t *testing.T, s3 string) *link {
	l := &link{}
	cutIfDue := func(path string, body *io.ReadCloser, size int64) {
		if strings.HasSuffix(path, ".block") && l.transfersLeft.Add(-1) == 0 {
			l.down.Store(true)
			*body = struct {
				io.Reader
				io.Closer
			}{io.MultiReader(io.LimitReader(*body, size/2), iotest.ErrReader(io.ErrUnexpectedEOF)), *body}
		}
	}
	proxy := &httputil.ReverseProxy{
		ErrorLog: log.New(io.Discard, "", 0), FlushInterval: -1,
		// The Host header stays, as it is signed.
		Rewrite: func(r *httputil.ProxyRequest) {
			if r.Out.URL.Scheme, r.Out.URL.Host = "http", s3; r.Out.Method == http.MethodPut {
				cutIfDue(r.Out.URL.Path, &r.Out.Body, r.Out.ContentLength)
			}
		},
		ModifyResponse: func(r *http.Response) error {
			if path := r.Request.URL.Path; strings.HasSuffix(path, ".block") && r.Request.Method != http.MethodPut {
				if l.reads.Add(1); r.Request.Method == http.MethodGet {
					l.readBytes.Add(r.ContentLength)
					cutIfDue(path, &r.Body, r.ContentLength)
				}
			}
			return nil
		},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if l.down.Load() {
			panic(http.ErrAbortHandler)
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	l.address = server.Listener.Addr().String()
	return l
}

func (l *link) newNode(t *testing.T, prefix string) *peers.Server {
	return newAdapter(t, fmt.Sprintf(`
bucket:
  type: S3
  prefix: %s
  config: {bucket: metrics, endpoint: %q, region: us-east-1, insecure: true, part_size: 5242880, access_key: %s, secret_key: %s}
  local_retention: 1s
  index_disk_size: 0 # or their fetching in the background would be counted too
  timeout: 5s
  lease_duration: 3s`, prefix, l.address, accessKey, secretKey))
}

func wipeAndRestart(t *testing.T, node *peers.Server) {
	t.Helper()
	node.Kill()
	require.NoError(t, os.RemoveAll(node.Data()))
	restart(t, node)
}

func TestBucketOnSeaweedFS(t *testing.T) {
	s3 := startSeaweedFS(t)
	for _, set := range realdata.Sets {
		t.Run("an empty disk serves "+set.Name, func(t *testing.T) {
			series, l := realdata.MustLoad(t, set.Name), startLink(t, s3)
			node := start(t, l.newNode(t, set.Name))
			write(t, node.URL(), series)
			admin(t, node.URL(), "compact")
			local, _ := filepath.Glob(filepath.Join(node.Data(), "*.block"))
			require.Empty(t, local)

			l.reads.Store(0)
			l.readBytes.Store(0)
			wipeAndRestart(t, node)
			require.LessOrEqual(t, l.reads.Load(), int64(1), "start-up read blocks, besides the probe for archived ones")
			one := series[len(series)/2]
			var matchers []*labels.Matcher
			one.Labels.Range(func(l labels.Label) {
				matchers = append(matchers, labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value))
			})
			got, err := client.Read(t.Context(), node.URL(), client.Streamed, math.MinInt64, math.MaxInt64, matchers...)
			require.NoError(t, err)
			require.NoError(t, realdata.Diff([]realdata.Series{one}, got))
			blocks, size := metric(t, node.URL(), "dexor_blocks"), metric(t, node.URL(), "dexor_block_bytes")
			t.Logf("one series: %d requests for %d of %.0f bytes in %.0f blocks", l.reads.Load(), l.readBytes.Load(), size, blocks)
			require.LessOrEqual(t, float64(l.reads.Load()), 10*blocks)
			require.Less(t, float64(l.readBytes.Load()), max(size/2, 16<<10))
			requireSeries(t, node.URL(), series)
		})
	}
	t.Run("outages", func(t *testing.T) { testOutages(t, startLink(t, s3)) })
	t.Run("a second writer is refused", func(t *testing.T) {
		l := startLink(t, s3)
		start(t, l.newNode(t, "taken"))
		second := l.newNode(t, "taken")
		t.Cleanup(second.Kill)
		_, err := second.Start(t.Context())
		require.ErrorContains(t, err, "another dexor-adapter writes to this bucket prefix")
	})
}

func testOutages(t *testing.T, l *link) {
	node := start(t, l.newNode(t, "outages"))

	var series []realdata.Series
	add := func(count int) {
		for range count {
			next := noise(len(series))
			write(t, node.URL(), next)
			series = append(series, next...)
		}
	}
	add(100)
	l.transfersLeft.Store(1)
	_, err := client.Admin(t.Context(), node.URL(), "compact")
	require.True(t, l.down.Load())
	require.Equal(t, http.StatusInternalServerError, statusOf(err))
	require.Positive(t, metric(t, node.URL(), "dexor_block_unuploaded_bytes"))
	add(300) // enough for an upload in parts
	restart(t, node)
	requireSeries(t, node.URL(), series)

	l.down.Store(false)
	eventually(t, func(c *assert.CollectT) { require.Zero(c, metric(c, node.URL(), "dexor_block_unuploaded_bytes")) })
	admin(t, node.URL(), "compact")
	for _, mode := range client.Modes {
		wipeAndRestart(t, node)
		l.transfersLeft.Store(6)
		_, err := client.ReadAll(t.Context(), node.URL(), mode)
		require.True(t, l.down.Load())
		require.Error(t, err, mode)
		_, err = client.Get(t.Context(), node.URL()+"/api/v1/query?query=count_over_time(noise[100y])")
		require.Equal(t, http.StatusInternalServerError, statusOf(err))
		require.ErrorContains(t, err, "read bucket object")
		l.down.Store(false)
		requireSeries(t, node.URL(), series)
	}

	// A delete and a late sample reach the uploaded block.
	admin(t, node.URL(), `delete_series?match[]={n!~"0000.",n!=""}`)
	series = series[:10]
	series[3].Values[7] = 42
	write(t, node.URL(), []realdata.Series{{Labels: series[3].Labels, Times: series[3].Times[7:8], Values: series[3].Values[7:8]}})
	admin(t, node.URL(), "compact")
	wipeAndRestart(t, node)
	requireSeries(t, node.URL(), series)
	require.Less(t, metric(t, node.URL(), "dexor_block_bytes"), 1e6)
	require.NotContains(t, node.Log(), secretKey)
}
