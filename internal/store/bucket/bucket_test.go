package bucket

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/vfs"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simbucket"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/simfs"
)

var testOptions = Options{Timeout: 30 * time.Second, Lease: 30 * time.Second, WriteGap: 1100 * time.Millisecond}

// oneWriteASecond returns a bucket with GCS's limit.
func oneWriteASecond() *simbucket.Bucket {
	b, last := simbucket.New(), map[string]time.Time{}
	turn := make(chan struct{}, 1)
	b.SetHook(func(op simbucket.Op) error {
		turn <- struct{}{}
		defer func() { <-turn }()
		if op.Kind != "put" {
			return nil
		}
		if time.Since(last[op.Name]) < time.Second {
			return errors.New("429: too many writes")
		}
		last[op.Name] = time.Now()
		return nil
	})
	return b
}

// beat answers knocks until stop is called.
func beat(t *testing.T, b *Bucket) (stop func()) {
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		for sleep(ctx, b.Heartbeat()) == nil {
			_ = b.Answer(ctx)
		}
	}()
	return stop
}

func TestLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		objects, ctx := oneWriteASecond(), t.Context()
		first, second := New(objects.Connect, testOptions), New(objects.Connect, testOptions)
		for range 3 {
			require.NoError(t, first.Hold(ctx))
		}
		stop := beat(t, first)
		time.Sleep(24 * time.Hour)
		require.Len(t, objects.TakeWrites(), 1, "in a day")

		for range 3 {
			require.ErrorIs(t, second.Hold(ctx), ErrOtherWriter)
		}
		require.NoError(t, second.Answer(ctx))
		require.NoError(t, second.Release(ctx))
		require.False(t, second.Holding())
		time.Sleep(time.Hour)
		require.Len(t, objects.TakeWrites(), 6, "three knocks and their answers")

		stop()
		start := time.Now()
		require.NoError(t, second.Hold(ctx))
		require.GreaterOrEqual(t, time.Since(start), testOptions.Lease)
		require.ErrorIs(t, first.Answer(ctx), ErrOtherWriter)
		require.False(t, first.Holding())

		require.NoError(t, second.Release(ctx))
		start = time.Now()
		require.NoError(t, first.Hold(ctx), "right after another process has written the object")
		require.Less(t, time.Since(start), 3*time.Second)
	})
}

func TestAHolderThatOnlyRenewsKeepsItsLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		objects, old := simbucket.New(), lease{}
		objects.Set(LeaseName, old.next("the first release"))
		time.AfterFunc(10*time.Second, func() { objects.Set(LeaseName, old.next("the first release")) })
		require.ErrorContains(t, New(objects.Connect, testOptions).Hold(t.Context()), "held by the first release")
	})
}

func TestOfNewcomersAtOnceOneWins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		objects, results := simbucket.New(), make(chan error)
		objects.Set(LeaseName, []byte("damaged"))
		for range 5 {
			go func() { results <- New(objects.Connect, testOptions).Hold(t.Context()) }()
		}
		winners := 0
		for range 5 {
			if <-results == nil {
				winners++
			}
		}
		require.Equal(t, 1, winners)
	})
}

func TestWritesToAnObjectArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		objects := oneWriteASecond()
		b := New(objects.Connect, testOptions)
		for range 5 {
			require.NoError(t, b.Put(t.Context(), "manifest", nil))
		}
		require.Len(t, objects.TakeWrites(), 5, "none was refused")
	})
}

func TestConnectingIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		objects := simbucket.New()
		var attempts atomic.Int32
		b := New(func() (objstore.Bucket, error) {
			if attempts.Add(1) == 1 {
				<-t.Context().Done()
			}
			return objects, nil
		}, testOptions)
		start := time.Now()
		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := b.Get(brief, "a")
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = b.Get(t.Context(), "a")
		require.ErrorContains(t, err, "no answer within 30s (bucket.timeout)")
		require.Equal(t, 31*time.Second, time.Since(start))
		require.EqualValues(t, 1, attempts.Load())

		_, err = b.Get(t.Context(), "a")
		require.ErrorIs(t, err, ErrNotFound, "the attempt that hangs is not waited for")
	})
}

func TestTransfersInSeveralRequests(t *testing.T) {
	objects, file := simbucket.New(), make([]byte, downloadStep+10)
	file[downloadStep+5] = 1
	b, size := New(objects.Connect, testOptions), int64(len(file))
	require.NoError(t, b.Upload(t.Context(), "a", bytes.NewReader(file), size))
	require.ErrorIs(t, b.Compare(t.Context(), "a", bytes.NewReader(file), size-1), ErrDiffers)
	file[downloadStep+5] = 2
	require.ErrorIs(t, b.Compare(t.Context(), "a", bytes.NewReader(file), size), ErrDiffers)
}

func TestListAndFind(t *testing.T) {
	objects := simbucket.New()
	b := New(objects.Connect, testOptions)
	objects.Set("b", []byte("two"))
	objects.Set("a", nil)
	objects.Set("z/y/manifest", nil)
	entries, err := b.List(t.Context())
	require.NoError(t, err)
	require.Equal(t, []Entry{{"a", 0}, {"b", 3}}, entries)
	found, err := b.Find(t.Context(), "manifest")
	require.NoError(t, err)
	require.Equal(t, "z/y/manifest", found)

	for i := range findAmong {
		objects.Set(fmt.Sprint("many/", i), nil)
	}
	found, err = b.Find(t.Context(), "manifest")
	require.NoError(t, err)
	require.Empty(t, found, "it gives up")
}

func TestDirectoryGetsPastASwapFile(t *testing.T) {
	root := t.TempDir()
	b := New(func() (objstore.Bucket, error) { return NewDirectory(vfs.Disk{}, root) }, testOptions)
	for _, name := range []string{"again", "abandoned"} {
		require.NoError(t, os.WriteFile(filepath.Join(root, name+SwapSuffix), []byte("half of a longer upload"), 0o600))
	}
	require.NoError(t, b.Upload(t.Context(), "again", strings.NewReader("whole"), 5))
	require.NoError(t, b.Delete(t.Context(), "abandoned"))
	entries, err := b.List(t.Context())
	require.NoError(t, err)
	require.Equal(t, []Entry{{"again", 5}}, entries)
}

func TestDirectorySurvivesAPowerCut(t *testing.T) {
	fs, rng := simfs.New(), rand.New(rand.NewPCG(1, 1))
	client, err := NewDirectory(fs, "/bucket")
	require.NoError(t, err)
	afterCut := func() (string, error) {
		contents, err := vfs.ReadFile(fs.Crash(rng, 0, 0), "/bucket/node/manifest")
		return string(contents), err
	}
	for _, want := range []string{"first", "second"} {
		require.NoError(t, client.Upload(t.Context(), "node/manifest", strings.NewReader(want)))
		got, err := afterCut()
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	require.NoError(t, client.Delete(t.Context(), "node/manifest"))
	_, err = afterCut()
	require.ErrorIs(t, err, os.ErrNotExist)
}
