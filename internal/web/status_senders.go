package web

import (
	"cmp"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/web/ui"
)

const (
	maxSenders = 1000
	// maxSenderText bounds what is kept of a header.
	maxSenderText = 100
)

// senders remembers who has used the write routes since the start.
type senders struct {
	mu        sync.Mutex // guards the rest
	known     map[senderName]*sender
	lastWrite time.Time
}

type sender struct {
	ui.Sender
	firstAccepted, lastAccepted time.Time
}

type senderName struct{ address, agent string }

// watch notes the requests to a write route, and how they were answered.
func (s *senders) watch(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := &statusNoter{ResponseWriter: w, status: http.StatusOK}
		next.ServeHTTP(answer, r)
		s.note(nameOfSender(r), answer.status, time.Now())
	})
}

type statusNoter struct {
	http.ResponseWriter
	status int
}

func (w *statusNoter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *statusNoter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

// nameOfSender believes a proxy's header, as the name grants nothing.
func nameOfSender(r *http.Request) senderName {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	forwarded, _, _ := strings.Cut(r.Header.Get("X-Forwarded-For"), ",")
	clip := func(text string) string { return text[:min(len(text), maxSenderText)] }
	return senderName{clip(cmp.Or(strings.TrimSpace(forwarded), host, r.RemoteAddr)), clip(r.UserAgent())}
}

func (s *senders) note(name senderName, status int, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	from := s.known[name]
	if from == nil {
		s.makeRoom()
		from = &sender{Sender: ui.Sender{Address: strings.Clone(name.address), Agent: strings.Clone(name.agent)}}
		s.known[senderName{from.Address, from.Agent}] = from
	}
	from.Last, from.Status = now, status
	if status >= http.StatusMultipleChoices {
		from.Failed++
		return
	}
	if from.Accepted == 0 {
		from.firstAccepted = now
	}
	from.Accepted++
	from.lastAccepted, s.lastWrite = now, now
}

// makeRoom drops the sender that has been silent longest, first among those
// that never wrote, so that strangers cannot push out the real ones.
func (s *senders) makeRoom() {
	if s.known == nil {
		s.known = map[senderName]*sender{}
	}
	if len(s.known) < maxSenders {
		return
	}
	var least *sender
	for _, from := range s.known {
		if least == nil || cmp.Or(cmp.Compare(min(from.Accepted, 1), min(least.Accepted, 1)), from.Last.Compare(least.Last)) < 0 {
			least = from
		}
	}
	delete(s.known, senderName{least.Address, least.Agent})
}

// list returns the senders, the latest first, and the time of the last accepted write.
func (s *senders) list() (all []ui.Sender, lastWrite time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, from := range s.known {
		all = append(all, from.Sender)
	}
	slices.SortFunc(all, func(a, b ui.Sender) int { return b.Last.Compare(a.Last) })
	return all, s.lastWrite
}
