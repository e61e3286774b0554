package web

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestUpkeepRoutesEndAGraceUnlessToldNotTo(t *testing.T) {
	for _, route := range []string{"compact", "clean_tombstones"} {
		f, path := newFixture(t, "web: {enable_admin_api: true}"), "/api/v1/admin/tsdb/"+route
		appender := f.store.Appender(t.Context())
		_, err := appender.Append(0, labels.FromStrings("__name__", "up"), time.Now().Add(-time.Hour).UnixMilli(), 1)
		require.NoError(t, errors.Join(err, appender.Commit(), f.store.Flush(t.Context())))
		f.store.Apply(loadConfig(t, "retention: {time: 6m}").StoreSettings())

		for form, want := range map[string]int{
			"end_grace=false": http.StatusNoContent,
			"end_grace=no":    http.StatusBadRequest,
			"end_grace=":      http.StatusBadRequest,
			"end-grace=false": http.StatusBadRequest,
			"endGrace=false":  http.StatusBadRequest,
		} {
			status, _ := f.call(http.MethodPost, path, form)
			require.Equal(t, want, status, form)
			require.Len(t, f.store.Stats().Blocks, 1, form)
		}
		status, _ := f.call(http.MethodPost, path, "")
		require.Equal(t, http.StatusNoContent, status)
		require.Empty(t, f.store.Stats().Blocks)
	}
}

func TestHangingUpCancelsUpkeep(t *testing.T) {
	started, stopped := make(chan struct{}), make(chan struct{})
	work := func(ctx context.Context) error {
		close(started)
		<-ctx.Done()
		close(stopped)
		return ctx.Err()
	}
	server := httptest.NewServer(serveUpkeep(work, work))
	defer server.Close()
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	require.NoError(t, err)
	fmt.Fprint(conn, "POST / HTTP/1.1\r\nHost: adapter\r\n\r\n")
	<-started
	require.NoError(t, conn.Close())
	<-stopped
}
