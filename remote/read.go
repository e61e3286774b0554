package remote

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"

	"github.com/gogo/protobuf/proto"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/base/lookup"
	"github.com/dexor-adapter/dexor-adapter/internal/base/querycost"
)

const (
	// maxReadRequest takes a list of alternatives of 1 MB, as Grafana's "All" makes.
	maxReadRequest = 2 << 20
	// costPerRequestByte is about what a message of empty queries decodes to.
	costPerRequestByte = 64
)

type readHandler struct {
	storage storage.Queryable
	options ReadOptions
	gate    *intake.Gate
}

// NewReadHandler returns a handler of remote read, sampled and streamed. It
// sends series sorted, and clipped to the range that was asked for. A streamed
// answer that fails midway is aborted with [http.ErrAbortHandler], so that it
// cannot pass for a whole one.
func NewReadHandler(from storage.Queryable, options ReadOptions) http.Handler {
	options = options.WithDefaults()
	return &readHandler{from, options, intake.NewGate(intake.Limits{
		Requests: options.MaxConcurrent, RequestsSetting: "limits.max_concurrent_reads",
		Memory: options.MaxMemoryBytes, MemorySetting: "limits.read_memory",
	})}
}

// query is a checked prompb.Query.
type query struct {
	hints    storage.SelectHints
	isLookUp bool
	matchers []*labels.Matcher
}

func (h *readHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ticket := h.gate.TicketIn(r.Context())
	defer ticket.Release()
	ctx, cancel := context.WithTimeout(r.Context(), h.options.Timeout)
	defer cancel()
	queries, streamed, err := h.parse(w, r, &ticket)
	out := &pacedWriter{to: w, ticket: &ticket}
	if err == nil {
		err = ticket.Retry(ctx, func(ctx context.Context) error {
			w.Header().Del("Warning")
			if streamed {
				return h.stream(ctx, out, queries, &ticket)
			}
			return h.sample(ctx, out, queries, &ticket)
		})
	}
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil {
		err = intake.Errorf(http.StatusServiceUnavailable, "the read took more than %s: ask for less or raise limits.read_timeout", h.options.Timeout)
	}
	switch _, refused := errors.AsType[*intake.Error](err); {
	case err == nil:
	case out.started:
		if h.options.OnAbort != nil && r.Context().Err() == nil {
			h.options.OnAbort(err)
		}
		panic(http.ErrAbortHandler)
	case refused:
		intake.Reply(w, err)
	default:
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func (h *readHandler) parse(w http.ResponseWriter, r *http.Request, ticket *intake.Ticket) (queries []query, streamed bool, _ error) {
	if err := requirePost(w, r); err != nil {
		return nil, false, err
	}
	body, err := unpack(w, r, &intake.Body{MaxBytes: maxReadRequest}, ticket)
	if err == nil {
		err = ticket.Charge(costPerRequestByte * len(body))
	}
	if err != nil {
		return nil, false, err
	}
	var request prompb.ReadRequest
	if err := proto.Unmarshal(body, &request); err != nil {
		return nil, false, intake.Errorf(http.StatusBadRequest, "the body is not a valid remote-read message: %v", err)
	}
	accepted := request.AcceptedResponseTypes
	known := slices.IndexFunc(accepted, func(t prompb.ReadRequest_ResponseType) bool {
		return t == prompb.ReadRequest_SAMPLES || t == prompb.ReadRequest_STREAMED_XOR_CHUNKS
	})
	if known < 0 && len(accepted) > 0 {
		return nil, false, intake.Errorf(http.StatusBadRequest, "none of the accepted response types is known: accept SAMPLES or STREAMED_XOR_CHUNKS")
	}
	regexes := querycost.Budget{Charge: ticket.Charge}
	for i, sent := range request.Queries {
		q, err := h.parseQuery(sent, &regexes)
		if _, refused := errors.AsType[*intake.Error](err); refused {
			return nil, false, err
		} else if err != nil {
			return nil, false, intake.Errorf(http.StatusBadRequest, "query %d: %.300v", i, err)
		}
		queries = append(queries, q)
	}
	return queries, known >= 0 && accepted[known] == prompb.ReadRequest_STREAMED_XOR_CHUNKS, nil
}

func (h *readHandler) parseQuery(sent *prompb.Query, regexes *querycost.Budget) (query, error) {
	q := query{hints: storage.SelectHints{Start: sent.StartTimestampMs, End: sent.EndTimestampMs}, isLookUp: sent.Hints.GetFunc() == "series"}
	if hints := sent.Hints; hints != nil && (hints.StartMs != 0 || hints.EndMs != 0) {
		q.hints.Start, q.hints.End = max(q.hints.Start, hints.StartMs), min(q.hints.End, hints.EndMs)
	}
	for _, m := range sent.Matchers {
		if m.Type < prompb.LabelMatcher_EQ || m.Type > prompb.LabelMatcher_NRE {
			return q, errors.New("unknown matcher type " + m.Type.String())
		}
		if m.Type >= prompb.LabelMatcher_RE {
			if err := regexes.Pattern(m.Value); err != nil {
				return q, err
			}
		}
		// The two lists of types are in the same order.
		matcher, err := labels.NewMatcher(labels.MatchType(m.Type), m.Name, m.Value)
		if err != nil {
			return q, err
		}
		q.matchers = append(q.matchers, matcher)
	}
	return q, nil
}

// each calls visit with the series of a query, in label order.
func (h *readHandler) each(ctx context.Context, w http.ResponseWriter, q query, ticket *intake.Ticket, visit func(storage.Series) error) error {
	if q.hints.Start > q.hints.End {
		return nil
	}
	querier, err := h.storage.Querier(q.hints.Start, q.hints.End)
	if err != nil {
		return err
	}
	defer querier.Close()
	if q.isLookUp {
		ctx = lookup.Mark(ctx)
	}
	set := selectWithExternalLabels(ctx, querier, q, h.options.ExternalLabels, ticket)
	for warning := range set.Warnings() {
		w.Header().Add("Warning", "199 - "+strconv.QuoteToASCII(warning))
	}
	for set.Next() {
		if err := visit(set.At()); err != nil {
			return err
		}
	}
	return cmp.Or(set.Err(), ctx.Err())
}

// pacedWriter cuts off a client that stops reading.
type pacedWriter struct {
	to      http.ResponseWriter
	ticket  *intake.Ticket
	started bool
}

func (w *pacedWriter) Write(b []byte) (int, error) {
	w.started = true
	return w.ticket.Answer(w.to).Write(b)
}
