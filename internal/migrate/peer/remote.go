package peer

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/wire"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
	"github.com/dexor-adapter/dexor-adapter/internal/store/annex"
	"github.com/dexor-adapter/dexor-adapter/internal/store/tally"
)

const (
	// reportTimeout is also how long a node that starts waits for a peer that does not answer.
	reportTimeout    = 15 * time.Second
	maxMetadataBytes = 64 << 20
)

// remote makes the requests to one peer.
type remote struct {
	client *httpapi.Client
	// err says why there is no client.
	err error
}

func newRemote(peer *config.Peer, key string) remote {
	client, err := httpapi.New(peer.URL, httpapi.Access{Flags: key, Token: string(peer.Token), CAFile: peer.CAFile, ConfigFile: peer.HTTPConfig, MaxSilence: maxSilence})
	return remote{client, err}
}

func (r remote) close() {
	if r.client != nil {
		r.client.Close()
	}
}

func (r remote) report(ctx context.Context, process string, version uint64) (answer report, changes tally.Changes, err error) {
	if r.err != nil {
		return answer, changes, r.err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, reportTimeout, fmt.Errorf("no answer came in %s", reportTimeout))
	defer cancel()
	query := url.Values{"process": {process}, "version": {strconv.FormatUint(version, 10)}}
	answer, err = httpapi.JSON[report](ctx, r.client, httpapi.Request{Path: TallyPath, Query: query})
	if httpapi.StatusOf(err) == http.StatusNotFound {
		err = fmt.Errorf("%s has no %s: it is no dexor-adapter, or a release from before peers", r.client, TallyPath)
	}
	if err != nil {
		return answer, changes, err
	}
	if changes, err = tally.DecodeChanges(answer.Tally); err != nil || answer.Process == "" {
		return answer, changes, fmt.Errorf("%s%s: %w", r.client, TallyPath, httpapi.ErrWrongAnswer)
	}
	answer.Failure = r.client.Hide(answer.Failure)
	return answer, changes, nil
}

// read gives the peer's series of a selector, or all of them for "", in label order.
func (r remote) read(ctx context.Context, selector string, times timespan.Span, add func(*transfer.StoredRun) error) error {
	query := url.Values{"mint": {strconv.FormatInt(times.Min, 10)}, "maxt": {strconv.FormatInt(times.Max, 10)}}
	if selector != "" {
		query.Set("match[]", selector)
	}
	response, err := r.client.Do(ctx, httpapi.Request{Path: SamplesPath, Query: query})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.Header.Get("Content-Type") != transfer.ReadContentType {
		return fmt.Errorf("%s%s: %w", r.client, SamplesPath, httpapi.ErrWrongAnswer)
	}
	// What the peer has lost is no fault of this pull, and its own page says so.
	return transfer.ReadStored(response.Body, func(string) {}, add)
}

func (r remote) metadata(ctx context.Context) ([]annex.Metadata, error) {
	response, err := r.client.Do(ctx, httpapi.Request{Path: MetadataPath})
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxMetadataBytes))
	if err != nil {
		return nil, err
	}
	fields := wire.NewReader(body)
	updates := annex.ReadUpdates(&fields)
	if fields.Finish() != nil {
		return nil, fmt.Errorf("%s%s: %w", r.client, MetadataPath, httpapi.ErrWrongAnswer)
	}
	return updates.Metadata, nil
}
