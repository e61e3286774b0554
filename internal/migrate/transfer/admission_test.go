package transfer

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-kit/log"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dexor-adapter/dexor-adapter/chunk"
	"github.com/dexor-adapter/dexor-adapter/internal/base/validate"
	"github.com/dexor-adapter/dexor-adapter/internal/encoding/serieskey"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/admission"
	"github.com/dexor-adapter/dexor-adapter/internal/ingest/ha"
	"github.com/dexor-adapter/dexor-adapter/internal/store/manifest"
	"github.com/dexor-adapter/dexor-adapter/internal/testkit/realdata"
)

// guarded returns a Receiver that knows of pairs, and has these rules.
func guarded(t *testing.T, rules string) *Receiver {
	policy := admission.Policy{
		Limits: validate.Rules{MaxLabels: 10, MaxLabelBytes: 1000, MaxFuture: time.Hour},
		HA:     ha.Options{ReplicaLabel: "__replica__", Failover: 30 * time.Second},
	}
	require.NoError(t, json.Unmarshal(fmt.Appendf(nil, "%q", rules), &policy.Relabel))
	db := newReceiver(t).Store
	return &Receiver{Store: db, Gate: admission.New(log.NewNopLogger(), nil).Gate(db, policy)}
}

// counter rises by one a second, and is scraped every 15 s.
func counter(from int64, scrapes int, behind float64, pairs ...string) realdata.Series {
	s := realdata.Series{Labels: labels.FromStrings(pairs...)}
	for i := range int64(scrapes) {
		t := from + 15_000*i
		s.Times, s.Values = append(s.Times, t), append(s.Values, float64(t)/1000-behind)
	}
	return s
}

// encode returns a stream and its receipt.
func encode(header Header, series ...realdata.Series) (stream, receipt *bytes.Buffer) {
	header.MinTime, header.MaxTime = math.MaxInt64, math.MinInt64
	for _, s := range series {
		header.MinTime, header.MaxTime = min(header.MinTime, s.Times[0]), max(header.MaxTime, s.Times[len(s.Times)-1])
	}
	slices.SortFunc(series, func(a, b realdata.Series) int { return labels.Compare(a.Labels, b.Labels) })
	stream, receipt = new(bytes.Buffer), new(bytes.Buffer)
	samples, digests := NewWriter(stream, header), NewWriter(receipt, header)
	for _, s := range series {
		key, all := serieskey.Append(nil, s.Labels), &chunk.Samples{Type: chunkenc.ValFloat, Times: s.Times, Floats: s.Values}
		var d Digest
		d.Add(all)
		_, _, _, _ = samples.Series(key), samples.Samples(all), digests.Series(key), digests.Digest(d)
	}
	_, _ = samples.Close(), digests.Close()
	return stream, receipt
}

func copyAndCheck(t *testing.T, r *Receiver, header Header, series ...realdata.Series) (Stored, Checked) {
	stream, receipt := encode(header, series...)
	stored, err := r.Receive(t.Context(), stream)
	require.NoError(t, err)
	if stored.Receipt != nil {
		receipt = bytes.NewBuffer(stored.Receipt)
	}
	checked, err := r.Check(t.Context(), receipt)
	require.NoError(t, err)
	return stored, checked
}

func contents(t *testing.T, r *Receiver) []realdata.Series {
	q, err := r.Store.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(t, err)
	defer q.Close()
	all, err := realdata.Collect(q.Select(t.Context(), true, nil))
	require.NoError(t, err)
	return all
}

func of(r *Receiver, replica string) Header {
	return Header{Admitted: r.Gate.Policy().Fingerprint(), Replica: replica}
}

func TestTwoReplicasGiveOneCopy(t *testing.T) {
	r := guarded(t, "[]")
	a, b := counter(15_000, 100, 0, "__name__", "c"), counter(15_300, 100, 1, "__name__", "c")
	a.Times, a.Values = slices.Delete(a.Times, 40, 60), slices.Delete(a.Values, 40, 60)
	for range 2 { // the second time changes nothing
		stored, checked := copyAndCheck(t, r, of(r, "a"), a)
		require.Equal(t, []int64{80, 0, 0, 0}, []int64{stored.Samples, stored.Duplicates, stored.Conflicts, checked.Missing})
		stored, checked = copyAndCheck(t, r, of(r, "b"), b)
		require.Equal(t, []int64{17, 83}, []int64{stored.Samples, stored.Duplicates}, "b fills the gap, but for 30 s at each end")
		require.Equal(t, Checked{Equal: 17}, checked)
		got := contents(t, r)[0]
		require.Len(t, got.Times, 97)
		require.True(t, slices.IsSorted(got.Values))
	}
}

func TestReplicasMeetAcrossPartitions(t *testing.T) {
	r := guarded(t, "[]")
	_, end := manifest.PartitionRange(1)
	var streams sync.WaitGroup
	for replica, s := range map[string]realdata.Series{"a": counter(end-9*15_000, 10, 0, "__name__", "c"), "b": counter(end+300, 10, 1, "__name__", "c")} {
		stream, _ := encode(of(r, replica), s)
		streams.Go(func() {
			_, err := r.Receive(t.Context(), stream)
			assert.NoError(t, err)
		})
	}
	streams.Wait()
	require.True(t, slices.IsSorted(contents(t, r)[0].Values))
}

func TestFutureSamplesAreRefusedAndCounted(t *testing.T) {
	r := guarded(t, "[]")
	start, _ := manifest.PartitionRange(manifest.PartitionOf(time.Now().UnixMilli()) + 2)
	r.Gate.Policy().Limits.MaxFuture = time.Until(time.UnixMilli(start + 10*time.Minute.Milliseconds()))
	s := realdata.Series{Labels: labels.FromStrings("__name__", "c"), Times: []int64{start, start + time.Hour.Milliseconds()}, Values: []float64{1, 2}}
	stored, checked := copyAndCheck(t, r, of(r, ""), s)
	require.Equal(t, map[validate.Reason]int64{validate.TooFarInFuture: 1}, stored.Refused)
	require.Contains(t, stored.Refusal, "limits.max_future")
	require.Equal(t, Checked{Equal: 1}, checked)
	require.Equal(t, s.Times[:1], contents(t, r)[0].Times)
	require.EqualValues(t, 1, r.Gate.Rejected()[string(validate.TooFarInFuture)])
}

func TestStreamByAnOutdatedPolicyIsRefused(t *testing.T) {
	before, after := guarded(t, "[]"), guarded(t, "[{action: labeldrop, regex: pod}]")
	stream, _ := encode(of(before, ""), counter(1, 1, 0, "__name__", "c", "pod", "x"))
	_, err := after.Receive(t.Context(), stream)
	require.ErrorIs(t, err, errPolicyChanged)
	require.Empty(t, contents(t, after))
}

const regroupingRules = `[{source_labels: [__name__], regex: junk, action: drop}, {regex: pod, action: labeldrop},
  {source_labels: [__name__], regex: z, target_label: __name__, replacement: a}]`

func seriesToRegroup() []realdata.Series {
	return []realdata.Series{
		counter(15_000, 10, 0, "__name__", "c", "__replica__", "a"), counter(15_300, 10, 1, "__name__", "c", "__replica__", "b"),
		counter(15_000, 10, 0, "__name__", "junk"), counter(15_000, 10, 0, "__name__", "z"),
		counter(15_000, 5, 0, "__name__", "m", "pod", "2"), counter(90_000, 5, 0, "__name__", "m", "pod", "1"),
	}
}

func requireRegrouped(t *testing.T, r *Receiver, stored Stored) {
	want := []realdata.Series{counter(15_000, 10, 0, "__name__", "a"), counter(15_000, 10, 0, "__name__", "c"), counter(15_000, 10, 0, "__name__", "m")}
	require.Equal(t, want, contents(t, r))
	require.Equal(t, []int64{30, 10, 10}, []int64{stored.Samples, stored.Duplicates, r.Gate.Dropped()})
}

func TestOlderSenderIsAdmittedAllTheSame(t *testing.T) {
	r := guarded(t, regroupingRules)
	stored, checked := copyAndCheck(t, r, Header{}, seriesToRegroup()...)
	requireRegrouped(t, r, stored)
	require.Equal(t, Checked{Equal: 30, Counted: 10}, checked)

	_, receipt := encode(Header{}, counter(15_000, 10, 0, "__name__", "never_sent", "__replica__", "a"))
	checked, err := r.Check(t.Context(), receipt)
	require.NoError(t, err)
	require.EqualValues(t, 10, checked.Missing)
}

func TestRegroupingHoldsBoundedMemory(t *testing.T) {
	r := guarded(t, regroupingRules)
	stream, _ := encode(Header{}, seriesToRegroup()...)
	frames, header, err := newReader(stream)
	require.NoError(t, err)
	g := &regrouper{Receiver: r, stream: &streamed{frames: frames, header: header}, limit: 1, held: map[string][]*heldSeries{}}
	stored, err := g.run(t.Context())
	require.NoError(t, err)
	requireRegrouped(t, r, stored)
	require.Len(t, r.Store.Stats().Blocks, 4, "each series was stored before the next was read")
}
