// Package proctest runs clusters of real paxosd processes inside a test, on loopback.
package proctest
