package intake

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func newBudget(size int64) *Budget {
	b := NewSharedBudget("the.setting")
	b.SetSize(size)
	return b
}

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status
	}
	return 0
}

func charging(bytes int) func(context.Context) error {
	return func(ctx context.Context) error { return Charge(ctx, bytes) }
}

func TestAllThatFitsAloneIsDoneAndTheRestRefused(t *testing.T) {
	const size, step = 8000, 100
	b, random := newBudget(size), rand.New(rand.NewPCG(1, 1))
	var all errgroup.Group
	var inUse atomic.Int64
	for range 40 {
		steps := 1 + random.IntN(size/step)
		all.Go(func() error {
			err := b.Run(t.Context(), func(ctx context.Context) error {
				for range steps {
					if err := Charge(ctx, step); err != nil {
						return err
					}
					assert.LessOrEqual(t, inUse.Add(step), int64(size))
					defer inUse.Add(-step)
					runtime.Gosched()
				}
				return nil
			})
			if steps*step > size*3/4 {
				assert.Equal(t, http.StatusRequestEntityTooLarge, statusOf(err))
				assert.ErrorContains(t, err, "raise the.setting")
				return nil
			}
			return err
		})
	}
	require.NoError(t, all.Wait())
	require.Zero(t, b.Held())
}

func TestSmallRequestsPassWhileALargeOneWaits(t *testing.T) {
	b := newBudget(8000)
	holder := Ticket{budget: b}
	require.NoError(t, holder.Charge(6000))
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	require.Equal(t, http.StatusServiceUnavailable, statusOf(b.Run(ctx, charging(2000))))
	large := make(chan error)
	go func() { large <- b.Run(t.Context(), charging(2000)) }()
	require.NoError(t, b.Run(t.Context(), charging(50)))
	holder.Release()
	require.NoError(t, <-large)
}

func TestNoneWaitsWithMuchInItsHands(t *testing.T) {
	b := newBudget(8000)
	holder, waiter := Ticket{budget: b}, Ticket{budget: b}
	require.NoError(t, errors.Join(holder.Charge(4000), waiter.Charge(1001)))
	require.Equal(t, http.StatusServiceUnavailable, statusOf(waiter.Retry(t.Context(), charging(3000))))
}

func TestStalledClientLosesItsMemoryToThoseWhoNeedIt(t *testing.T) {
	b, holding, ended := newBudget(8000), make(chan struct{}), make(chan error, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		ticket := Ticket{budget: b}
		defer ticket.Release()
		err := ticket.Charge(6000)
		close(holding)
		for piece := make([]byte, 1<<20); err == nil; {
			_, err = ticket.Answer(w).Write(piece)
		}
		ended <- err
	}))
	defer server.Close()
	connection, err := net.Dial("tcp", server.Listener.Addr().String())
	require.NoError(t, err)
	defer connection.Close()
	_, err = connection.Write([]byte("GET / HTTP/1.1\r\nHost: x\r\n\r\n"))
	require.NoError(t, err)
	<-holding
	began := time.Now()
	ctx, cancel := context.WithTimeout(t.Context(), maxStall/2)
	defer cancel()
	require.NoError(t, b.Run(ctx, charging(6000)))
	require.Greater(t, time.Since(began), pauseInNeed/2, "a short pause is allowed")
	require.ErrorIs(t, <-ended, os.ErrDeadlineExceeded)
}
