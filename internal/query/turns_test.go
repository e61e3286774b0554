package query

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestQueriesTakeTurnsWhileMemoryIsShort(t *testing.T) {
	var short atomic.Bool
	events, finish := make(chan string, 10), make(chan struct{})
	guarded := NewTurns(short.Load).Guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		events <- "start " + r.URL.Path
		select {
		case <-finish:
			fmt.Fprint(w, "answer")
		case <-r.Context().Done():
			http.Error(w, "canceled", 499)
			events <- "stop " + r.URL.Path
		}
	}))
	var answers []*httptest.ResponseRecorder
	var running sync.WaitGroup
	for _, path := range []string{"/old", "/young"} {
		answer := httptest.NewRecorder()
		answers = append(answers, answer)
		running.Go(func() { guarded.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil)) })
		require.Equal(t, "start "+path, <-events)
	}
	short.Store(true)
	require.Equal(t, "stop /young", <-events)
	finish <- struct{}{}
	require.Equal(t, "start /young", <-events)
	finish <- struct{}{}
	running.Wait()
	for _, answer := range answers {
		require.Equal(t, "200 answer", fmt.Sprint(answer.Code, " ", answer.Body))
	}
}
