// Package e2e tests the built program among real peers: Prometheus, vmagent,
// Chromium, Docker, SeaweedFS and Thanos. Its tests need the build tag e2e; see
// docs/development.md.
package e2e
