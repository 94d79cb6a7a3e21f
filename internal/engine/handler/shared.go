package handler

import (
	"log/slog"
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

// shared is what every part of a [ProposerLearner] may use. Beyond this, a part has its
// own fields, and the methods of the other parts that it names.
type shared struct {
	config Config
	env    Env
	log    *slog.Logger
	self   paxos.ID
	former paxos.ID // see [journal.Contents]
	boot   uint64

	life    life.Life // says what the node may do; each part tells it the facts that it finds
	driver  *proposer.Driver
	world   proposer.World // what the driver is told; the parts only read it
	learner *learner.Learner
	replica *replica.Replica // a snapshot replaces it
	peers   *cluster.Peers

	// For one call of Handle.
	clock        paxos.Clock
	out          paxos.Outbox
	heartbeatNow bool // something has changed that the peers should hear at once
}

// members gives the membership of the first unapplied slot.
func (s *shared) members() paxos.Members { return s.replica.Schedule.At(s.learner.First()) }

// latestMembers gives the last membership that was chosen. It may not be in force yet.
func (s *shared) latestMembers() paxos.Members { return s.replica.Schedule.Latest().Members }

// eras gives the memberships that still matter: those two, and any between them.
func (s *shared) eras() paxos.Schedule { return s.replica.Schedule.Since(s.learner.First()) }

// obstacle says why the node's state keeps it from serving.
func (s *shared) obstacle() error { return Because(ErrNotReady, s.life.Obstacle()) }

// available reports whether a node could be part of a quorum now.
func (s *shared) available(id paxos.ID) bool {
	return s.peers.Available(id) && (id != s.self || s.life.May(life.Vote))
}

// quorumWithout reports whether the others could go on if the named node were gone.
func (s *shared) quorumWithout(name string) bool {
	return !slices.ContainsFunc(s.eras(), func(e paxos.Era) bool {
		return !e.Members.Quorum(func(id paxos.ID) bool { return id.Name() != name && s.available(id) })
	})
}

// clusterTime gives the time by the members' clocks, in Unix milliseconds, or 0.
func (s *shared) clusterTime() uint64 {
	return s.peers.Time(s.clock.Now, cluster.Millis(s.env.Time()), s.members())
}

// seal fills in the envelope.
func (s *shared) seal(m *paxos.Message) {
	m.Cluster, m.From, m.Address, m.First = s.replica.Cluster, s.self, s.config.Address, s.learner.First()
}

// sendTo is for a node of which only the address is sure. All else goes through the outbox.
func (s *shared) sendTo(address string, to paxos.ID, body paxos.Body) {
	m := paxos.Message{To: to, Body: body}
	s.seal(&m)
	s.env.Send(address, m)
}
