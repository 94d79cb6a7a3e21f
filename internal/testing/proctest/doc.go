// Package proctest runs clusters of real paxosd processes inside a test, on loopback.
//
// A test fails if one of its nodes panics, finds that replicas differ, or exits
// when the test did not expect it. A test that fails shows its nodes' logs.
//
// Methods that can fail the test are for the test's own goroutine.
package proctest
