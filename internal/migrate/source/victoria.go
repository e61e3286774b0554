package source

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/httpapi"
	"github.com/dexor-adapter/dexor-adapter/internal/migrate/transfer"
)

// victoriaExport is VictoriaMetrics's /api/v1/export. It has no remote read.
type victoriaExport struct {
	client *httpapi.Client
	// allowed is the time that it may be asked for.
	allowed timespan.Span
}

var outsideRetention = regexp.MustCompile(`denyQueriesOutsideRetention`)

// read keeps within the retention of a server that denies the rest. The edge of
// that moves with the clock, so it is left by a margin that grows with each denial.
func (e *victoriaExport) read(ctx context.Context, matchers []*labels.Matcher, window timespan.Span, to delivery) error {
	for margin := second; ; margin *= 2 {
		asked := timespan.Of(max(window.Min, e.allowed.Min), min(window.Max, e.allowed.Max))
		if asked.Min > asked.Max {
			return nil
		}
		err := e.export(ctx, matchers, asked, to.add)
		if !httpapi.Says(err, outsideRetention) {
			return err
		} else if margin > minute {
			return httpapi.Permanent(err)
		}
		now := time.Now().UnixMilli()
		last, err := e.findEdge(ctx, now, e.allowed.Max)
		if err != nil {
			return err
		}
		first, err := e.findEdge(ctx, now, e.allowed.Min)
		if err != nil {
			return err
		}
		e.allowed = timespan.Of(first+margin, last)
	}
}

// findEdge returns the allowed time that is nearest to outer, to a second.
func (e *victoriaExport) findEdge(ctx context.Context, inner, outer int64) (int64, error) {
	for max(inner-outer, outer-inner) > second {
		middle := inner + (outer-inner)/2
		switch err := e.export(ctx, []*labels.Matcher{transfer.Probe}, timespan.Of(middle, middle), func(*Series) error { return nil }); {
		case err == nil:
			inner = middle
		case httpapi.Says(err, outsideRetention):
			outer = middle
		default:
			return 0, err
		}
	}
	return inner, nil
}

func (e *victoriaExport) export(ctx context.Context, matchers []*labels.Matcher, window timespan.Span, add func(*Series) error) error {
	query := lookUpQuery(window, matchers)
	query.Set("max_rows_per_line", "10000")
	query.Set("deny_partial_response", "1")
	response, err := e.client.Do(ctx, httpapi.Request{Path: "/api/v1/export", Query: query})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if kind := response.Header.Get("Content-Type"); !strings.Contains(kind, "json") {
		return fmt.Errorf("%s/api/v1/export: %w: %q", e.client, errWrongAnswer, kind)
	}
	body := bufio.NewReaderSize(response.Body, peekBytes)
	var line jsonLine
	for {
		first, err := body.Peek(1)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("the answer broke off: %w", err)
		case isSpace(first[0]):
			_, _ = body.Discard(1)
			continue
		}
		if _, err := line.read(body); err != nil {
			return fmt.Errorf("%s/api/v1/export: %w: %w", e.client, errWrongAnswer, e.client.HideIn(err))
		}
		if err := line.each(add); err != nil {
			return err
		}
	}
}
