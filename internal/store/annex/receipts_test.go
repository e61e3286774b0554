package annex

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOldestReceiptsGoFirstAlsoAfterARestart(t *testing.T) {
	const extra = 1000
	a, updates := New(Limits{Metadata: 1}), Updates{Metadata: []Metadata{{Family: "up"}}}
	for receipt := range uint64(MaxReceipts + extra) {
		updates.Receipts = append(updates.Receipts, receipt, receipt)
	}
	a.Apply(&updates)
	contents, _ := a.Contents()
	read, err := DecodeFile("annex", contents.EncodeFile())
	require.NoError(t, err)
	require.Equal(t, updates.Metadata, read.Metadata)

	restarted := New(Limits{})
	restarted.Apply(&read)
	restarted.Apply(&Updates{Receipts: []uint64{0}})
	require.Len(t, restarted.receipts.set, MaxReceipts)
	for receipt, kept := range map[uint64]bool{0: true, 1: false, extra: false, extra + 1: true, MaxReceipts + extra - 1: true} {
		require.Equal(t, kept, restarted.HasReceipt(receipt), receipt)
	}
}
