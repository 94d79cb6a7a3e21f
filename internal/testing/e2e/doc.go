// Package e2e holds the tests and benchmarks that use paxosd as its users do: as
// processes, over HTTP, on real disks.
//
// The tests assert only what must hold on a machine of any speed. How long things
// take, and how much memory, is for the benchmarks:
//
//	go test ./internal/testing/e2e -run '^$' -bench . -benchtime 1x -timeout 30m
package e2e
