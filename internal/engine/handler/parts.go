package handler

import (
	"log/slog"
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/learner"
	"paxosd/paxos"
	"paxosd/proposer"
)

// ProposerLearner is the handler of the proposer and the learner, and of all that depends on
// them. It is not safe for concurrent use.
//
// It is made of parts. A part holds its own state and knows no other part. It gets what it needs
// as arguments, and returns what it has found. Only methods of ProposerLearner carry anything
// from one part to another. They stand in the file of the part that they chiefly serve.
type ProposerLearner struct {
	config Config
	env    Env
	log    *slog.Logger
	self   paxos.ID
	former paxos.ID // see [journal.Contents]
	boot   uint64

	life    life.Life // says what the node may do; see lifecycle.go
	driver  *proposer.Driver
	world   proposer.World // what the driver was last told
	learner *learner.Learner
	replica *replica.Replica // a snapshot replaces it
	peers   *cluster.Peers

	// Serving clients.
	clients clients // holds requests until they are answered
	space   space   // knows how much room the members' disks have

	// Keeping the log.
	catchUp     catchUp     // asks a peer for slots that this node has missed
	transfer    transfer    // takes a peer's snapshot if those slots are trimmed
	checkpoints checkpoints // decides when to flush the store, and how much log to keep
	reporter    reporter    // gathers what this node's acceptor must be told

	// Checking this node's own memory.
	witnesses witnesses // hears from peers that this node has forgotten something, or runs twice
	agreement agreement // compares this node's state with the peers' states
	doubt     doubt     // runs the recall that lets a node in doubt vote again

	// Being in a cluster.
	founding   founding   // brings a new node into a cluster
	admission  admission  // makes that node a member
	membership membership // carries out changes of the members and of the format
	leadership leadership // hands over the lead
	heartbeats heartbeats // decides when to tell the peers how this node is
	coalescer  coalescer  // holds messages back for peers that a round does not need
	drain      drain      // prepares a stop
	publisher  publisher  // keeps the [Status]

	// For one call of Handle.
	clock   paxos.Clock
	out     paxos.Outbox
	untaken []paxos.Message // those that Handle had not reached when it failed
}

// newProposerLearner builds the handler from what was recovered.
func newProposerLearner(c Config, saved journal.Contents, rep *replica.Replica) *ProposerLearner {
	self, boot := saved.Node.ID, saved.Node.Boot
	h := &ProposerLearner{
		config: c, env: c.Env, log: c.Logger, self: self, former: saved.Former, boot: boot,

		life: life.New(),
		driver: proposer.NewDriver(proposer.Config{
			Self: self, Boot: boot, First: rep.Applied + 1,
			Promised: saved.Acceptor.Promised, Leader: c.Leader, Random: c.Random,
		}),
		learner: learner.New(rep.Applied, saved.Chosen),
		replica: rep,
		peers:   cluster.NewPeers(self, boot),

		transfer:    transfer{log: c.Logger},
		checkpoints: checkpoints{interval: paxos.Slot(c.CheckpointSlots), stored: rep.Applied},
		reporter:    reporter{recalls: saved.Recalls},
		witnesses:   witnesses{address: c.Address, recalled: saved.Recalls.Of(self)},
		agreement:   agreement{log: c.Logger, disputedAt: saved.Disputed},
		doubt:       doubt{random: c.Random, name: saved.Recalls.Of(self)},
		founding:    newFounding(c, self, rep.Meta),
		admission:   newAdmission(c, self),
		leadership:  leadership{log: c.Logger},
		publisher:   publisher{log: c.Logger},
	}
	h.clients = newClients(self, boot, h.clusterTime, c.Env.Proposed)
	h.coalescer = coalescer{boot: boot, deliver: h.sendToPeer}
	h.world = proposer.World{Reachable: h.peers.Available, Source: &h.clients.batches}
	h.resume(saved)
	return h
}

// resume goes on from where the write-ahead log ends.
func (h *ProposerLearner) resume(saved journal.Contents) {
	h.onSchedule()
	h.space.measure(h.env.Disk())
	h.checkSpace()
	for _, m := range saved.Marks {
		if p := h.peers.Find(m.Peer); p != nil {
			p.Mark = m.Mark
		}
	}
	// A vote may be for a value that was acknowledged, so its slot must be finished.
	for _, v := range saved.Acceptor.Votes {
		h.learner.InUse(v.Slot)
	}
	h.agreement.record(h.view())
	h.resumeLife(saved.Ban)
}

// A view is what a part may know of its node. A part changes nothing through it, except what is
// on record of a peer. It is made for one call, and is not kept.
type view struct {
	*replica.Meta // what the applied slots say: the cluster, its memberships and its format

	self   paxos.ID
	boot   uint64
	life   lifeView
	peers  *cluster.Peers
	quorum bool // this node could propose and had a quorum, at the last tick
}

// lifeView is the side of [life.Life] that changes nothing.
type lifeView interface {
	Is(life.State) bool
	May(life.Right) bool
}

func (h *ProposerLearner) view() view {
	return view{&h.replica.Meta, h.self, h.boot, &h.life, h.peers, h.world.Quorum}
}

// first gives the first slot that is not applied.
func (v view) first() paxos.Slot { return v.Applied + 1 }

// members gives the membership in force, which is that of the first unapplied slot.
func (v view) members() paxos.Members { return v.Schedule.At(v.first()) }

// latestMembers gives the last membership that was chosen. It may not be in force yet.
func (v view) latestMembers() paxos.Members { return v.Schedule.Latest().Members }

// eras gives the memberships that still matter: the one in force, and all that were chosen after it.
func (v view) eras() paxos.Schedule { return v.Schedule.Since(v.first()) }

// available reports whether a node could be part of a quorum now.
func (v view) available(id paxos.ID) bool {
	return v.peers.Available(id) && (id != v.self || v.life.May(life.Vote))
}

// quorumWithout reports whether the other nodes could go on if the named node were gone.
func (v view) quorumWithout(name string) bool {
	return !slices.ContainsFunc(v.eras(), func(e paxos.Era) bool {
		return !e.Members.Quorum(func(id paxos.ID) bool { return id.Name() != name && v.available(id) })
	})
}
