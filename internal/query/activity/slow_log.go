package activity

import (
	"sync/atomic"
	"time"

	"github.com/go-kit/log"
	"github.com/go-kit/log/level"
	"golang.org/x/time/rate"
)

// slowBurst is how many slow queries are logged at once, as those of a dashboard. Then it is one a second.
const slowBurst = 30

type slowLog struct {
	logger         log.Logger
	room           *rate.Limiter
	count, skipped atomic.Int64
}

func newSlowLog(logger log.Logger) slowLog {
	return slowLog{logger: level.Warn(logger), room: rate.NewLimiter(1, slowBurst)}
}

func (l *slowLog) add(q *Running, now time.Time) {
	l.count.Add(1)
	if !l.room.AllowN(now, 1) {
		l.skipped.Add(1)
		return
	}
	logger := l.logger
	for _, asked := range []struct {
		name string
		at   float64
	}{{"start", q.Start}, {"end", q.End}} {
		if asked.at != 0 {
			logger = log.WithSuffix(logger, asked.name, time.Unix(int64(asked.at), 0).UTC().Format(time.RFC3339))
		}
	}
	if q.Step != 0 {
		logger = log.WithSuffix(logger, "step", durationOf(q.Step))
	}
	if skipped := l.skipped.Swap(0); skipped > 0 {
		logger = log.WithSuffix(logger, "more_since_last", skipped)
	}
	_ = logger.Log("msg", "A query was slow", "took", durationOf(q.Seconds), "waited", durationOf(q.WaitedSeconds), "outcome", q.outcome(),
		"client", q.Client.String(), "kind", q.Kind, "series", q.Series, "summary_samples", q.SummarySamples, "chunk_samples", q.ChunkSamples,
		"bucket_requests", q.BucketRequests, "bucket_bytes", q.BucketBytes, "query", q.Query)
}

func durationOf(seconds float64) string {
	return time.Duration(seconds * float64(time.Second)).Round(time.Millisecond).String()
}

func (q *Running) outcome() string {
	switch {
	case q.Canceled:
		return "canceled"
	case q.Failed:
		return "failed"
	}
	return "answered"
}
