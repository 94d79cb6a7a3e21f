package handler

import (
	"errors"
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// membership proposes the changes that are asked of this node, and follows all that are chosen.
type membership struct {
	*shared
	sender      *sender
	checkpoints *checkpoints
	clients     *clients

	pending   []pendingChange
	misplaced bool // the membership shows that [Open] would now decide otherwise
}

// A pendingChange is chosen, but is not answered while the old members may be the only
// ones to hold the slots before it.
type pendingChange struct {
	request *Request
	era     paxos.Era
	answer  error
}

// onSchedule follows a membership being chosen, or coming into force.
func (m *membership) onSchedule() {
	schedule := m.eras()
	m.peers.SetMembers(schedule)
	m.sender.onMembership()
	m.heartbeatNow = true
	seated := m.members().Has(m.self)
	m.life.Retired = m.life.Retired || m.life.Seated && !seated || retired(m.self, m.replica.Meta)
	m.life.Entered, m.life.Seated = m.replica.Cluster != "", seated
	m.misplaced = prefersFormer(m.self, m.former, m.replica.Meta) || outlived(m.self, m.config.Address, m.replica.Meta)
}

// propose turns a change into a command, now that the membership is known to be
// the latest.
func (m *membership) propose(r *Request) {
	era := m.replica.Schedule.Latest()
	members, err := r.Edit(era.Members)
	// This may repeat a request whose answer was lost, and whose change is still pending.
	if err == nil && slices.Equal(members, era.Members) || errors.Is(err, cluster.ErrNoSuchMember) {
		m.pending = append(m.pending, pendingChange{r, era, err})
		return
	}
	if err == nil {
		err = cluster.Check(members, m.peers)
	}
	if err != nil {
		m.clients.answer(r, nil, Because(ErrRefused, err.Error()))
		return
	}
	r.Command = replica.NewReconfiguration(era, members)
	m.clients.submit(r)
}

func (m *membership) onChosen(r *Request) {
	m.pending = append(m.pending, pendingChange{request: r, era: m.replica.Schedule.Latest()})
}

// tick answers a change once a quorum of the new members has stored every slot of the old.
func (m *membership) tick() {
	m.pending = slices.DeleteFunc(m.pending, func(c pendingChange) bool {
		stored := c.era.Members.Quorum(func(id paxos.ID) bool {
			if p := m.peers.Find(id); p != nil {
				return p.Stored >= c.era.From-1
			}
			return id == m.self && m.checkpoints.latest() >= c.era.From-1
		})
		if stored {
			m.clients.answer(c.request, nil, c.answer)
		}
		return stored
	})
}

func (m *membership) purge() {
	m.pending = slices.DeleteFunc(m.pending, func(c pendingChange) bool { return c.request.withdrawn() })
}

// giveUp is for a handler that ends.
func (m *membership) giveUp() {
	for _, c := range m.pending {
		m.clients.answer(c.request, nil, Because(ErrUnknown, ErrStopped.Error()))
	}
}
