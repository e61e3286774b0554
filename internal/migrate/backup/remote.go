package backup

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/store/pin"
)

// renewalsInLapse lets several in a row fail before a pin lapses.
const renewalsInLapse = 6

// Remote returns the Node that a client leads to.
func Remote(client *httpapi.Client, retry httpapi.Retrier) Node {
	// A wrong address should show at once, while a node that has answered may be restarting.
	hasAnswered := false
	return func(ctx context.Context) (State, error) {
		s := &remoteState{client: client, retry: retry}
		err := retry.Do(ctx, func() (err error) {
			s.pinned, err = httpapi.JSON[pinned](ctx, client, httpapi.Request{Path: PinsPath, Body: http.NoBody})
			hasAnswered = hasAnswered || err == nil || httpapi.StatusOf(err) != 0
			if !hasAnswered {
				return httpapi.Permanent(err)
			}
			return err
		})
		switch status := httpapi.StatusOf(err); {
		case status == http.StatusNotFound || status == http.StatusMethodNotAllowed || err == nil && (s.pinned.ID == "" || s.pinned.LapseMillis <= 0):
			return nil, fmt.Errorf("%s is not the base URL of an adapter (--url), or that is of a release without backups; of such a one, take a snapshot", client)
		case err != nil:
			return nil, err
		}
		s.keepAlive(ctx)
		return s, nil
	}
}

// remoteState is a state that Pins hold.
type remoteState struct {
	client *httpapi.Client
	retry  httpapi.Retrier
	pinned pinned

	stopRenewing context.CancelFunc
	renewing     sync.WaitGroup
}

func (s *remoteState) path(route string) string { return PinsPath + "/" + s.pinned.ID + route }

// tell is for what needs no answer: a pin that is not renewed shows at the next read, and one that is not released lapses.
func (s *remoteState) tell(ctx context.Context, route string, patience time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if response, err := s.client.Do(ctx, httpapi.Request{Path: s.path(route), Body: http.NoBody}); err == nil {
		_ = response.Body.Close()
	}
}

func (s *remoteState) keepAlive(ctx context.Context) {
	lapse := time.Duration(s.pinned.LapseMillis) * time.Millisecond
	ctx, s.stopRenewing = context.WithCancel(ctx)
	s.renewing.Go(func() {
		every(ctx, lapse/renewalsInLapse, func() { s.tell(ctx, "/renew", lapse/2) })
	})
}

func (s *remoteState) Release() {
	s.stopRenewing()
	s.renewing.Wait()
	s.tell(context.Background(), "/release", goodbyeTime)
}

func (s *remoteState) Files() map[string]int64 { return s.pinned.Files }

func (s *remoteState) try(ctx context.Context, request func() error) error {
	err := s.retry.Do(ctx, request)
	if httpapi.StatusOf(err) == http.StatusGone {
		return fmt.Errorf("%w. If %s leads to several nodes, give --url the address of one", errPinLost, s.client)
	}
	return err
}

func (s *remoteState) Checksum(ctx context.Context, name string) (string, error) {
	var answer checksumAnswer
	err := s.try(ctx, func() (err error) {
		answer, err = httpapi.JSON[checksumAnswer](ctx, s.client, httpapi.Request{Path: s.path("/checksums/" + name)})
		return err
	})
	return answer.SHA256, err
}

func (s *remoteState) Read(ctx context.Context, name string, offset int64) ([]byte, error) {
	piece := make([]byte, max(min(pin.PieceBytes, s.pinned.Files[name]-offset), 1))
	request := httpapi.Request{Path: s.path("/files/" + name), Query: url.Values{"offset": {strconv.FormatInt(offset, 10)}}}
	err := s.try(ctx, func() error {
		response, err := s.client.Do(ctx, request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if _, err := io.ReadFull(response.Body, piece); err != nil {
			return fmt.Errorf("read %s from %s: %w", name, s.client, err)
		}
		return nil
	})
	return piece, err
}
