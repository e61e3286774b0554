package backup

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
)

func routesOf(pins *Pins, node Node) *http.ServeMux {
	mux := http.NewServeMux()
	for pattern, handler := range pins.Routes(node) {
		mux.Handle(pattern, handler)
	}
	return mux
}

func clientOf(t *testing.T, handler http.Handler) *httpapi.Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	client, err := httpapi.New(server.URL, httpapi.Access{})
	require.NoError(t, err)
	return client
}

func TestBackupOverAFaultyLinkAndARestart(t *testing.T) {
	f := newFixture(t)
	f.write("a", 100)
	pins := NewPins(time.Hour)
	before, after := routesOf(NewPins(time.Hour), Local(f.db)), routesOf(pins, Local(f.db))
	var reads atomic.Int64
	client := clientOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "/files/") && reads.Add(1)%2 == 1 {
			w.Header().Set("Content-Length", "100000")
			_, _ = w.Write([]byte("cut"))
		} else if reads.Load() < 3 {
			before.ServeHTTP(w, r)
		} else {
			after.ServeHTTP(w, r)
		}
	}))
	_, err := f.try(Remote(client, httpapi.Retrier{Patience: time.Second}), Options{})
	require.NoError(t, err)
	require.Contains(t, f.takeWarnings(), "going on with its present state")
	require.Zero(t, pins.Held())
	f.requireLatestIsTheStore()
}

// countedState counts its releases.
type countedState struct {
	State
	releases *atomic.Int64
}

func (s countedState) Release() { s.releases.Add(1); s.State.Release() }

func TestThePinOfADeadClientLapses(t *testing.T) {
	f, pins := newFixture(t), NewPins(50*time.Millisecond)
	var releases atomic.Int64
	client := clientOf(t, routesOf(pins, func(ctx context.Context) (State, error) {
		state, err := Local(f.db)(ctx)
		return countedState{state, &releases}, err
	}))
	ctx, die := context.WithCancel(t.Context())
	state, err := Remote(client, httpapi.Retrier{})(ctx)
	die()
	require.NoError(t, err)
	require.Eventually(t, func() bool { return pins.Held() == 0 }, time.Minute, 5*time.Millisecond)
	_, err = state.Read(t.Context(), "manifest", 0)
	require.ErrorIs(t, err, errPinLost)
	state.Release()
	require.EqualValues(t, 1, releases.Load())
}

func TestAnIdleClientRenewsItsPin(t *testing.T) {
	f := newFixture(t)
	routes := routesOf(NewPins(300*time.Millisecond), Local(f.db))
	var renewals atomic.Int64
	state, err := Remote(clientOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/renew") {
			renewals.Add(1)
		}
		routes.ServeHTTP(w, r)
	})), httpapi.Retrier{})(t.Context())
	require.NoError(t, err)
	defer state.Release()
	require.Eventually(t, func() bool { return renewals.Load() > 2 }, time.Minute, 5*time.Millisecond)
}

func TestPinsAreBounded(t *testing.T) {
	f := newFixture(t)
	node := Remote(clientOf(t, routesOf(NewPins(time.Hour), Local(f.db))), httpapi.Retrier{})
	var last State
	for range maxPins {
		state, err := node(t.Context())
		require.NoError(t, err)
		defer state.Release()
		last = state
	}
	_, err := node(t.Context())
	require.Equal(t, http.StatusTooManyRequests, httpapi.StatusOf(err))
	for name, offset := range map[string]int64{"manifest": 1, "checksums": 0, "..%2Fmanifest": 0} {
		_, err = last.Read(t.Context(), name, offset)
		require.Equal(t, http.StatusBadRequest, httpapi.StatusOf(err), name)
	}
	last.Release()
	last, err = node(t.Context())
	require.NoError(t, err)
	last.Release()
}

func TestAServerThatIsNoAdapter(t *testing.T) {
	_, err := Remote(clientOf(t, http.NotFoundHandler()), httpapi.Retrier{Patience: time.Hour})(t.Context())
	require.ErrorContains(t, err, "is not the base URL of an adapter")
}
