package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/timespan"
	"github.com/dexor-adapter/dexor-adapter/internal/base/units"
	"github.com/dexor-adapter/dexor-adapter/internal/store/head"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
)

// Notice is the part of the plan that one grace holds back.
type Notice struct {
	// Arrival says that the grace is that of history which has arrived, not of a change of settings.
	Arrival bool
	// At is when it ends by the system clock, if the store runs until then.
	At int64
	// Samples are past the new ages, and Bytes is what those in blocks take.
	Samples, Bytes int64
	// AgedBytes is in the time that ageing rules will reach.
	AgedBytes int64
	// MayCut says that the blocks are over a new size limit. CutBytes is by about how much they will be.
	MayCut   bool
	CutBytes int64
	// OnDisk says that some of it is not only in the bucket.
	OnDisk bool
	// Hit is empty until the blocks have been measured.
	Hit
}

// Announce returns what goes, or loses detail, when the graces end. heads are the samples that are in no block yet.
func Announce(state State, goal Goal, heads ...head.Stats) (notices []Notice) {
	p := newPlanner(state, goal)
	for _, n := range []Notice{p.settingsNotice(heads), p.arrivalNotice()} {
		if n.Samples > 0 || n.AgedBytes > 0 || n.MayCut {
			notices = append(notices, n)
		}
	}
	return notices
}

func scaled(n int64, share float64) int64 { return int64(math.Ceil(float64(n) * share)) }

func (p *planner) settingsNotice(heads []head.Stats) (n Notice) {
	holds := p.Manifest.Retention.Holds
	if len(holds) == 0 {
		return n
	}
	n.At = p.Wall + max(holds[0].Left(p.Runtime, p.Grace), 0).Milliseconds()
	for _, b := range p.Manifest.Blocks {
		held, aged := p.heldShare(&b), p.heldAgeing(&b).ShareOf(b.Span())
		n.Samples += scaled(manifest.Samples(b), held.Samples)
		n.Bytes += scaled(manifest.Bytes(b), held.Bytes)
		n.AgedBytes += scaled(manifest.Bytes(b), aged)
		n.OnDisk = n.OnDisk || !b.Evicted && held.Samples+aged > 0
		n.Removed.join(p.Hits[b.ID].Removed)
		if aged > 0 {
			n.Aged.join(p.Hits[b.ID].Aged)
		}
	}
	n.Removed.join(p.Unflushed)
	for _, h := range heads {
		n.Samples += scaled(h.Samples, HeldTime(&p.hidden, &p.removable).ShareOf(timespan.Of(h.MinTime, h.MaxTime)))
	}
	size := manifest.Bytes(p.Manifest.Blocks...)
	if limit := p.hidden.Size(); limit > 0 && limit != p.removable.Size() && size > limit {
		n.MayCut, n.CutBytes = true, max(size-n.Bytes-limit, 0)
		n.OnDisk = n.OnDisk || !slices.ContainsFunc(p.Manifest.Blocks, func(b manifest.Block) bool { return b.Evicted })
	}
	return n
}

func (p *planner) arrivalNotice() Notice {
	n := Notice{Arrival: true, At: math.MaxInt64}
	for _, b := range p.Manifest.Blocks {
		if left := p.arrivalLeft(&b).Milliseconds(); left > 0 {
			n.At, n.OnDisk = min(n.At, p.Wall+left), n.OnDisk || !b.Evicted
			n.AgedBytes += scaled(manifest.Bytes(b), p.unagedTime(&b, p.hidden.Ageing(), p.Now+left).ShareOf(b.Span()))
			n.Aged.join(p.Hits[b.ID].Aged)
		}
	}
	return n
}

// Loss says what goes, as a part of a sentence.
func (n *Notice) Loss() string {
	var parts []string
	if n.Samples > 0 {
		parts = append(parts, fmt.Sprintf("about %s samples (%s of blocks), which queries no longer show, will be removed%s", units.Count(n.Samples), units.Bytes(n.Bytes), n.Removed.aside()))
	}
	if n.AgedBytes > 0 {
		parts = append(parts, fmt.Sprintf("the values in up to %s of blocks will be aged%s", units.Bytes(n.AgedBytes), n.Aged.aside()))
	}
	if n.CutBytes > 0 {
		parts = append(parts, fmt.Sprintf("the oldest time of all series, up to about %s, will be removed to fit retention.size", units.Bytes(n.CutBytes)))
	} else if n.MayCut {
		parts = append(parts, "if the rest is still over retention.size, which is not expected, the oldest time of all series will be removed")
	}
	return strings.Join(parts, ", and ")
}

func (n *Notice) String() string {
	at := time.UnixMilli(n.At).UTC().Format(time.RFC3339)
	if n.Arrival {
		return fmt.Sprintf("History has arrived that is old enough for the ageing rules. From %s, %s. To keep it exact, add an exact rule for it before then.", at, n.Loss())
	}
	return fmt.Sprintf("The settings of retention or ageing have changed. At %s, %s. To keep it all, put the settings back before then.", at, n.Loss())
}
