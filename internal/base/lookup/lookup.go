// Package lookup marks a read that is made only for the labels of its series.
// Prometheus answers its own look-ups by remote reads, and says so in their hints.
package lookup

import "context"

type key struct{}

// Mark returns a context for such a read.
func Mark(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Is reports whether a context has been marked.
func Is(ctx context.Context) bool { return ctx.Value(key{}) != nil }
