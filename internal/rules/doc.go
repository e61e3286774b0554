// Package rules runs Prometheus's rule files on a store, and keeps the past of
// recording rules complete and right.
//
// Prometheus's own groups evaluate the present. For each recording rule a durable
// coverage says which steps have been computed, and which of them are outdated. A
// new rule, downtime, an import and a late sample all just leave steps pending,
// and one worker computes those with range queries. Present and past are written
// the same way: as the difference between the results and what the store has.
//
//	manager.go    reloads, and what the API reads; load.go makes the groups
//	group.go      the present; alert.go and notify.go for alerts
//	recorder.go   a recording rule, and what it reads; graph.go, which reads which; view.go, for cycles
//	coverage.go   the steps of one rule; ledger.go, the file of them all; ended.go, rules that are gone
//	changes.go    from changes in the store to outdated steps; lost.go, the time to leave alone
//	fill.go       the worker; results.go, stored.go, difference.go and write.go, one piece of its work
//	recompute.go, trial.go, status.go   the admin route, the trial of an alert, the page and the metrics
package rules
