package codec_test

import (
	"fmt"
	"slices"

	"github.com/dexor-adapter/dexor-adapter/codec"
)

// docs/compression.md works through these two examples.

func ExampleEncoder() {
	var e codec.Encoder
	for _, v := range []float64{88.1537, 88.1479, 88.1452, 88.1458} {
		before := e.BitLen()
		e.Append(v)
		fmt.Println(v, e.BitLen()-before, "bits")
	}
	// Output:
	// 88.1537 32 bits
	// 88.1479 16 bits
	// 88.1452 13 bits
	// 88.1458 10 bits
}

func ExampleAppendFloats() {
	// CPU seconds, which grow by 0.30, 0.32 or 0.34 a scrape.
	values, hundredths := make([]float64, 1000), 123400
	var stream codec.Encoder
	for i := range values {
		values[i] = float64(hundredths) / 100
		stream.Append(values[i])
		hundredths += 30 + 2*(i*i*i%1009%3)
	}
	stored := codec.AppendFloats(nil, values, codec.Guides{})

	decoded := make([]float64, len(values))
	err := codec.DecodeFloats(decoded, stored, codec.Guides{})
	fmt.Println(slices.Equal(values, decoded), err)
	fmt.Printf("bits a value: stream %.1f, batch %.1f\n", float64(stream.BitLen())/1000, float64(8*len(stored))/1000)
	// Output:
	// true <nil>
	// bits a value: stream 13.8, batch 1.7
}
