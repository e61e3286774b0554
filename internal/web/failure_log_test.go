package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/util/httputil"
	"github.com/stretchr/testify/require"
)

func TestFailuresAreLoggedWithTheirCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logged strings.Builder
		h := &Handler{logger: level.NewFilter(log.NewLogfmtLogger(&logged), level.AllowInfo()), metrics: newMetrics(prometheus.NewRegistry())}
		var status int
		route := h.observe("query", httputil.CompressionHandler{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			fmt.Fprint(w, "the cause", strings.Repeat(".", 5000))
		})})
		fail := func(with int, encoding string) string {
			logged.Reset()
			status = with
			request := httptest.NewRequest(http.MethodGet, "/", nil)
			request.Header.Set("Accept-Encoding", encoding)
			route.ServeHTTP(httptest.NewRecorder(), request)
			return logged.String()
		}
		for _, encoding := range []string{"", "gzip", "deflate"} {
			time.Sleep(logEvery)
			require.Empty(t, fail(http.StatusUnprocessableEntity, encoding))
			require.Contains(t, fail(http.StatusServiceUnavailable, encoding), "level=warn")
			line := fail(http.StatusInternalServerError, encoding)
			require.Regexp(t, `level=error .*status=500 .*answer="the cause`, line)
			require.Less(t, len(line), 2*problemBytes)
		}
		require.Empty(t, fail(http.StatusInternalServerError, ""))
		time.Sleep(logEvery)
		require.Contains(t, fail(http.StatusInternalServerError, ""), "more_since_last=1")
	})
}
