package handler

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/life"
	"paxosd/internal/engine/replica"
	"paxosd/internal/logonce"
	"paxosd/paxos"
)

// A healer takes the place of both handlers on a node whose log or state is damaged.
// It leaves the files alone until a member says that a quorum is there without this
// node. Then it has them set aside, and the node comes back as a new acceptor.
type healer struct {
	config   Config
	life     life.Life
	obstacle logonce.State[string] // why the files could not be set aside
	stored   replica.Meta

	hello      paxos.Message
	addresses  []string
	due        time.Duration
	quorumSeen map[string]span // by address: from when to when a member has kept saying that a quorum is there
}

type span struct{ first, last time.Duration }

// openHealer reads what it can from the log and the store; c.Store is nil if the store
// is damaged. It gives an error if the node knows of nobody who could heal it.
func openHealer(c Config, damage error) (Proposer, *Acceptor, error) {
	var saved journal.Contents
	if log, contents, err := openJournal(c); err == nil {
		saved, _ = contents, log.Close() // nothing was appended
	}
	var stored replica.Meta
	if c.Store != nil {
		stored, _ = replica.ReadMeta(c.Store) // or else it is the zero Meta
	}
	h := &healer{config: c, life: life.New(), stored: stored, addresses: seeds(c), quorumSeen: map[string]span{}, hello: paxos.Message{
		Cluster: cmp.Or(stored.Cluster, saved.Cluster), From: cmp.Or(saved.Node.ID, paxos.NewID(c.Name, "")),
		Address: c.Address, Body: cluster.Hello{Damaged: true},
	}}
	for _, m := range stored.Schedule.Latest().Members {
		if m.ID.Name() != c.Name && !m.ID.Vacant() {
			h.learn(m.Address)
		}
	}
	if len(h.addresses) == 0 && len(saved.Marks) == 0 {
		return nil, nil, fmt.Errorf("%w. This node knows of no other that could heal it: start it with --join if there is one. "+
			`If not, restore a backup; "paxosd backup FILE DIR" makes one of all that this directory still shows`, damage)
	}
	c.Logger.Error("this node is damaged, and waits for a quorum of the others to heal it", "error", damage)
	h.life.NoteEvidence(life.Damaged, damage.Error())
	return h, nil, h.step()
}

func (h *healer) step() error {
	edge, err := h.life.Step()
	h.config.Env.Became(edge)
	return err
}

func (h *healer) learn(address string) {
	if len(h.addresses) < 2*cluster.MaxMembers && address != h.config.Address && !slices.Contains(h.addresses, address) {
		h.addresses = append(h.addresses, address)
	}
}

// Handle is like [ProposerLearner.Handle]. It ends with a [Restart].
func (h *healer) Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error) {
	var restart *Restart
	for _, m := range messages {
		switch body := m.Body.(type) {
		case *Request:
			if body.Op == Drain {
				body.Reply(nil, nil)
			} else {
				body.Reply(nil, h.waiting())
			}
		case cluster.Heartbeat:
			h.learn(m.Address)
		case cluster.Welcome:
			if m.To != h.hello.From {
				continue
			}
			steady := h.onWelcome(now, m.Address, body)
			if steady {
				restart = &Restart{Cluster: m.Cluster, Contact: m.Address, Replaces: h.hello.From}
			}
		}
	}
	if restart != nil {
		err := h.config.SetAside()
		if err == nil {
			h.life.Mended = true
			return 0, cmp.Or(h.step(), error(restart))
		}
		if h.obstacle.Changed(err.Error()) {
			h.config.Logger.Error("cannot set the damage aside", "error", err)
		}
	}
	if now >= h.due {
		h.due = now + cluster.HeartbeatInterval
		for _, address := range h.addresses {
			h.config.Env.Send(address, h.hello)
		}
		h.config.Env.Publish(h.status())
	}
	return h.due, nil
}

// status shows how far the state reaches, so that a backup can choose among nodes. The state ends at
// the last checkpoint, which may be long before the writes that this node has acknowledged. So it is withheld from readers.
func (h *healer) status() *Status {
	return &Status{
		Self: h.hello.From, Standing: h.life.Standing(), Waiting: h.waiting(), Applied: h.stored.Applied, Hash: h.stored.Hash,
		Withheld: !h.life.May(life.Share), Placeholder: h.stored.Applied == 0,
	}
}

// onWelcome notes what the member at address says, and reports whether it has now seen a quorum for long enough.
func (h *healer) onWelcome(now time.Duration, address string, w cluster.Welcome) bool {
	said, ok := h.quorumSeen[address]
	if !w.Readmits {
		delete(h.quorumSeen, address)
		return false
	}
	if !ok || now-said.last > cluster.PeerTimeout {
		said.first = now
	}
	h.quorumSeen[address] = span{said.first, now}
	return now-said.first >= steadyAfter
}

func (h *healer) waiting() error {
	return Because(ErrNotReady, h.life.Obstacle()+"; "+cmp.Or(h.obstacle.Last(), "waiting for a quorum of the others to heal it"))
}

// Yield is like [ProposerLearner.Yield].
func (*healer) Yield(messages []paxos.Message) []paxos.Message { return requestsIn(messages) }
