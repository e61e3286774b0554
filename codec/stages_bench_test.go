package codec

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

// stageValues is the length of a full chunk.
const stageValues = 2048

func benchmarkStage(b *testing.B, name string, values int, run func()) {
	b.Run(name, func(b *testing.B) {
		for b.Loop() {
			run()
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*values), "ns/value")
	})
}

func noise(rng *rand.Rand, n int, spread float64) []int64 {
	values := make([]int64, n)
	for i := range values {
		values[i] = int64(rng.NormFloat64() * spread)
	}
	return values
}

// BenchmarkCodes takes many lists in turn, or the CPU would learn the branches of one.
func BenchmarkCodes(b *testing.B) {
	const lists = 64
	rng := rand.New(rand.NewPCG(25, 7))
	for _, n := range []int{minANSList, 200, stageValues} {
		var values [lists][]int64
		for i := range values {
			values[i] = noise(rng, n, 20)
		}
		for _, code := range []string{"ans", "adaptive"} {
			var stored [lists][]byte
			encode := func() {
				for i, list := range values {
					e := batchEncoder{newRangeEncoder(stored[i][:0]), getScratch()}
					if code == "ans" {
						e.writeANS(list, 0, e.planANS(list, 0))
					} else {
						params, _ := e.planEntropy(list, 0)
						e.writeEntropy(list, 0, params)
					}
					e.raw(listEnd, 8)
					stored[i] = e.finish()
					e.release()
				}
			}
			encode()
			benchmarkStage(b, fmt.Sprintf("encode/%s/%d", code, n), lists*n, encode)
			dst := make([]int64, n)
			benchmarkStage(b, fmt.Sprintf("decode/%s/%d", code, n), lists*n, func() {
				for _, list := range stored {
					if err := decodePlain(dst, list, 0); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

// BenchmarkKernels gives each loop as this CPU runs it, and in its portable form.
func BenchmarkKernels(b *testing.B) {
	const n = stageValues
	rng, s := rand.New(rand.NewPCG(25, 8)), new(scratch)
	both := func(name string, fast, portable func()) {
		benchmarkStage(b, name, n, fast)
		benchmarkStage(b, name+"-portable", n, portable)
	}
	ints, floats, guide := noise(rng, n, 20), make([]float64, n), make([]float64, n+1)
	for i := range n {
		guide[i+1] = guide[i] + float64(rng.IntN(4)/3)
	}
	states, input := randomRounds(rng, s, 30, 8, 4, 2*n)
	both("rounds",
		func() { r := input; readRounds(ints, &s.table, &s.bins.starts, &states, &r) },
		func() { r := input; readRoundsPortable(ints, &s.table, &s.bins.starts, &states, &r) })
	benchmarkStage(b, "table", n, func() { s.bins.shareSlots(8); s.table.build(&s.bins, &s.owners, 8) })
	both("ratios", func() { addRatios(ints, guide, 1.5) }, func() { addRatiosPortable(ints, guide, 1.5) })
	both("sums", func() { sumUp(ints, 0, 1) }, func() { sumUpPortable(ints, 0, 1) })
	both("divide", func() { divide(floats, ints, 100) }, func() { dividePortable(floats, ints, 100) })
	both("changes", func() { listChanges(ints, guide) }, func() { listChangesPortable(ints, guide, 1) })
	rows := s.changedRows(guide[:n])
	both("spread", func() { spread(floats, guide, rows) }, func() { spreadPortable(floats, guide, rows) })
}

// BenchmarkPredictors has those whose predictions depend on the values before.
func BenchmarkPredictors(b *testing.B) {
	rng := rand.New(rand.NewPCG(25, 9))
	residuals, values, steps := noise(rng, stageValues, 20), make([]int64, stageValues), make([]float64, stageValues)
	for i := range steps {
		steps[i] = float64(15_000 + rng.IntN(100))
	}
	for name, kind := range map[string]int{"level": predictLevel, "trend": predictTrend, "rate": predictRate} {
		p := predictor{kind: kind, shift: 2}
		benchmarkStage(b, name, stageValues, func() { p.run(values, residuals, steps, +1) })
	}
}
