package handler

import (
	"fmt"
	"strings"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/paxos"
)

// hashesKept is how far a peer may lag and still have its state compared.
const hashesKept = 1024

// selfCheck takes the vote from this node when there is evidence against it: it has
// forgotten something, or its state is not that of the others.
type selfCheck struct {
	*shared
	standing *standing
	reporter *reporter
	clients  *clients

	hashes [hashesKept]struct { // the running hash after each of the latest slots
		slot paxos.Slot
		hash uint64
	}
	mismatched uint64
}

func newSelfCheck(s *shared, standing *standing, reporter *reporter, clients *clients) *selfCheck {
	c := &selfCheck{shared: s, standing: standing, reporter: reporter, clients: clients}
	c.rememberHash()
	return c
}

func (c *selfCheck) mismatches() uint64 { return c.mismatched }

// banVoting keeps this node from voting. The acceptor stores the ban.
func (c *selfCheck) banVoting(to cluster.Standing, reason string) {
	if ban := (journal.VoteBan{Standing: to, Reason: reason}); c.standing.raiseBan(ban) {
		c.onBanned(ban)
		c.reporter.report()
	}
}

// onPong takes the outcome of the acceptor's own check.
func (c *selfCheck) onPong(r pong) {
	c.standing.onPong(r.voting)
	if c.standing.raiseBan(r.ban) {
		c.onBanned(r.ban)
	}
}

func (c *selfCheck) onBanned(ban journal.VoteBan) {
	if ban.Standing.Halted() {
		c.log.Error("this node has stopped serving, and keeps its data as it is", "reason", ban.Reason)
		c.clients.giveUp(c.standing.halted())
	} else {
		c.log.Warn("this node may have forgotten a promise or a vote, and does not vote", "reason", ban.Reason)
	}
}

func (c *selfCheck) onApplied(e paxos.Entry) {
	if e.Value.ID.Origin == c.self {
		c.checkOwn(e.Value)
	}
	c.rememberHash()
}

func (c *selfCheck) onSnapshot() {
	c.checkOwn(paxos.Value{ID: c.replica.LastOf(c.self)})
	c.rememberHash()
}

// checkOwn takes a value of this node's that was chosen. One that it has not made
// comes from an incarnation that its directory does not remember.
func (c *selfCheck) checkOwn(v paxos.Value) {
	if !c.clients.made(v) {
		c.banVoting(cluster.InDoubt, fmt.Sprintf("the cluster's log holds its batch %v, which it does not remember", v.ID))
		c.clients.giveUp(Because(ErrNotReady, "this node's data directory is an old copy"))
	}
}

func (c *selfCheck) rememberHash() {
	kept := &c.hashes[c.replica.Applied%hashesKept]
	kept.slot, kept.hash = c.replica.Applied, c.replica.Hash
}

// compareHash checks a peer's running hash against this node's at the same slot. Only
// the one that is not behind can do that, so it tells the other.
func (c *selfCheck) compareHash(peer *cluster.Peer, slot paxos.Slot, hash uint64) {
	kept := c.hashes[slot%hashesKept]
	if kept.slot != slot {
		return
	}
	differs := kept.hash != hash
	if differs && !peer.Differs {
		c.mismatched++
		c.log.Error("replicas differ", "peer", peer.ID.Name(), "slot", slot)
		c.heartbeatNow = true
	}
	peer.Differs = differs
}

// checkAgreement halts this node if no quorum can have its state. Any two quorums
// share a member, so those that go on serving all have one history.
func (c *selfCheck) checkAgreement(peer *cluster.Peer) {
	if peer.Standing == cluster.Superseded {
		c.banVoting(cluster.Superseded, peer.ID.Name()+" has heard an older cluster of the same founders")
	}
	if !peer.Disagrees() {
		return
	}
	var others []string
	if !c.members().Quorum(func(id paxos.ID) bool {
		p := c.peers.Find(id)
		if p != nil && p.Disagrees() {
			others = append(others, id.Name())
		}
		return p == nil || !p.Disagrees()
	}) && len(others) > 0 {
		c.banVoting(cluster.Contradicted, fmt.Sprintf("replicas differ: the state of %s is not this node's, which is at slot %d",
			strings.Join(others, ", "), c.replica.Applied))
	}
}
