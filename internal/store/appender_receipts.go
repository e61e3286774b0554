package store

import "github.com/prometheus/prometheus/storage"

// ReceiptAppender is for writes that must not be repeated. After any failure or
// crash, the annex has a request's receipts only if the store took its samples.
type ReceiptAppender interface {
	storage.AppenderV2
	AppendReceipts(receipts []uint64)
}

// ReceiptAppender returns an appender that also takes receipts.
func (s *Store) ReceiptAppender() ReceiptAppender { return s.newAppender() }

// AppendReceipts implements ReceiptAppender.
func (a *appender) AppendReceipts(receipts []uint64) {
	a.updates.Receipts = append(a.updates.Receipts, receipts...)
}
