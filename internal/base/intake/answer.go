package intake

import (
	"net/http"
	"slices"
	"time"
)

const (
	// maxStall is long, as Prometheus evaluates a query while it reads.
	maxStall = time.Minute
	// While others need its memory, a client may pause for only pauseInNeed, and
	// must average paceInNeed bytes a second.
	pauseInNeed = 3 * time.Second
	paceInNeed  = 1 << 20
	answerPiece = 256 << 10
	// releaseWait bounds the wait for a request that was cut off to let go.
	releaseWait = time.Second
)

// Answer writes a request's answer, and cuts off a client that stops reading.
type Answer struct {
	to      http.ResponseWriter
	control *http.ResponseController
	ticket  *Ticket
	// patience is how long the next write may take before the client counts as stalled.
	patience time.Duration
	ended    chan struct{}

	// The Budget's lock guards these. due is zero between writes.
	due  time.Time
	held int64
	cut  bool
}

// Answer returns the writer of the request's answer. From now on Retry calls nothing again.
func (t *Ticket) Answer(w http.ResponseWriter) *Answer {
	if t.answer == nil {
		t.shrink(t.used, 0)
		t.answer = &Answer{to: w, control: http.NewResponseController(w), ticket: t, patience: pauseInNeed, ended: make(chan struct{})}
		b := t.budget
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.answers == nil {
			b.answers = map[*Answer]struct{}{}
		}
		b.answers[t.answer] = struct{}{}
	}
	return t.answer
}

func (a *Answer) Write(data []byte) (written int, _ error) {
	for piece := range slices.Chunk(data, answerPiece) {
		began := time.Now()
		a.setDue(began.Add(a.patience))
		n, err := a.to.Write(piece)
		a.setDue(time.Time{})
		written += n
		if err != nil {
			return written, err
		}
		earned := time.Duration(n) * time.Second / paceInNeed
		a.patience = min(max(a.patience-time.Since(began), 0)+earned, pauseInNeed)
	}
	return written, nil
}

func (a *Answer) setDue(due time.Time) {
	b := a.ticket.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	a.due, a.held = due, a.ticket.held()
	if !a.cut && !due.IsZero() {
		_ = a.control.SetWriteDeadline(time.Now().Add(maxStall)) // not every ResponseWriter has deadlines
	}
}

func (a *Answer) end() {
	b := a.ticket.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.answers, a)
	close(a.ended)
}

// cutOffStalled ends the largest stalled answer, unless all of them together hold less than is lacking.
func (b *Budget) cutOffStalled(lacking int64) bool {
	var largest *Answer
	b.mu.Lock()
	now := time.Now()
	for a := range b.answers {
		if !a.cut && !a.due.IsZero() && now.After(a.due) {
			lacking -= a.held
			if largest == nil || a.held > largest.held {
				largest = a
			}
		}
	}
	if lacking > 0 || largest == nil {
		b.mu.Unlock()
		return false
	}
	largest.cut = true
	_ = largest.control.SetWriteDeadline(now)
	b.mu.Unlock()
	select {
	case <-largest.ended:
		return true
	case <-time.After(releaseWait):
		return false
	}
}
