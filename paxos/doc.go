// Package paxos is the vocabulary that the acceptor, the proposer and the
// learner share: ballots, slots, values, memberships and messages. The words
// are those of Lamport's "Paxos Made Simple".
//
// The roles are pure. They start no goroutine, read no clock and do no I/O, so a simulator can run them
// as they are. The code that drives them must guarantee this:
//
//   - An acceptor's changes are durable before any reply that it made after
//     them is sent.
//   - A proposer's boot number is durable, and higher than any before it, before
//     the proposer is created.
//   - An acceptor is trimmed only through slots whose effects are durable on
//     the same node.
//   - A node that may have lost any of the above casts no vote until it has
//     recalled (see [Recalls]), or else comes back under a new [ID].
//
// The network need guarantee nothing: every message may be lost, repeated, delayed or reordered.
package paxos
