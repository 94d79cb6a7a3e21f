package handler

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/journal"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/wal"
	"paxosd/paxos"
)

// A mismatch is a log and a store that are each whole, but are not of one moment.
type mismatch string

func (m mismatch) Error() string { return string(m) }

// IsDamage reports whether err, from [Open], is damage that peers could heal.
func IsDamage(err error) bool { return errors.Is(err, wal.ErrCorrupt) || errors.As(err, new(mismatch)) }

// A Healer takes the place of both handlers on a node whose log or state is damaged.
// It leaves the files alone until a member says that a quorum is there without this
// node. Then it has them set aside, and the node comes back as a new acceptor.
type Healer struct {
	config   Config
	damage   error
	setAside func() error
	obstacle string // why that failed, if it did

	hello      paxos.Message
	addresses  []string
	due        time.Duration
	quorumSeen map[string]span // by address: when each member has said, without a break, that a quorum is there
}

type span struct{ first, last time.Duration }

// NewHealer learns what it can from the parts that are whole; c.Store is nil if that
// is not one of them. It gives an error if the node knows of nobody who could heal it.
func NewHealer(c Config, damage error, setAside func() error) (*Healer, error) {
	var saved journal.Contents
	if log, contents, err := openJournal(c); err == nil {
		saved, _ = contents, log.Close() // nothing was appended
	}
	var stored replica.Meta
	if c.Store != nil {
		stored, _ = replica.ReadMeta(c.Store) // or else it is the zero Meta
	}
	h := &Healer{config: c, damage: damage, setAside: setAside, addresses: seeds(c), quorumSeen: map[string]span{}, hello: paxos.Message{
		Cluster: cmp.Or(stored.Cluster, saved.Cluster), From: cmp.Or(saved.Node.ID, paxos.NewID(c.Name, "")),
		Address: c.Address, Body: cluster.Hello{Damaged: true},
	}}
	for _, m := range stored.Schedule.Latest().Members {
		if m.ID.Name() != c.Name && !m.ID.Vacant() {
			h.learn(m.Address)
		}
	}
	if len(h.addresses) == 0 && len(saved.Marks) == 0 {
		return nil, fmt.Errorf("%w. This node knows of no other that could heal it: start it with --join if there is one, or else restore a backup", damage)
	}
	c.Logger.Error("this node is damaged, and waits for a quorum of the others to heal it", "error", damage)
	return h, nil
}

func (h *Healer) learn(address string) {
	if len(h.addresses) < 2*cluster.MaxMembers && address != h.config.Address && !slices.Contains(h.addresses, address) {
		h.addresses = append(h.addresses, address)
	}
}

// Handle is like [ProposerLearner.Handle]. It ends with a [Restart].
func (h *Healer) Handle(now time.Duration, messages []paxos.Message) (wake time.Duration, err error) {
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
			if m.To == h.hello.From && h.onWelcome(now, m.Address, body) {
				restart = &Restart{Cluster: m.Cluster, Contact: m.Address}
			}
		}
	}
	if restart != nil {
		err := h.setAside()
		if err == nil {
			return 0, restart
		} else if err.Error() != h.obstacle {
			h.obstacle = err.Error()
			h.config.Logger.Error("cannot set the damage aside", "error", err)
		}
	}
	if now >= h.due {
		h.due = now + cluster.HeartbeatInterval
		for _, address := range h.addresses {
			h.config.Env.Send(address, h.hello)
		}
		h.config.Env.Publish(&Status{Self: h.hello.From, Standing: cluster.Damaged, Waiting: h.waiting()})
	}
	return h.due, nil
}

// onWelcome reports whether the member at address has seen a quorum for long enough.
func (h *Healer) onWelcome(now time.Duration, address string, w cluster.Welcome) bool {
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

func (h *Healer) waiting() error {
	return Because(ErrNotReady, fmt.Sprintf("damaged: %v; %s", h.damage, cmp.Or(h.obstacle, "waiting for a quorum of the others to heal it")))
}

// Yield is like [ProposerLearner.Yield].
func (*Healer) Yield(messages []paxos.Message) []paxos.Message { return requestsIn(messages) }
