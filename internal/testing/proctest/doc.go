// Package proctest runs real processes inside a test, on loopback.
//
// [Command] builds paxosd, [Address] reserves a port, and [Start] runs any program in the
// background. A [Node] is `paxosd serve` run in that way, and a [Cluster] is several nodes.
// A [Relay] cuts, delays or narrows a link. [Extra] keeps a test out of the quick set.
//
// A test fails if one of its nodes panics, finds that replicas differ, or exits
// when the test did not expect it. A test that fails shows its processes' logs.
//
// Call methods that can fail the test only from the test's own goroutine.
package proctest
