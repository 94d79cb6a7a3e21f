package handler

import (
	"slices"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/paxos"
)

// upgrade raises the cluster's format once every member says that it supports the
// next. It takes the word only of members that are reachable: a silent one may be on its
// way back to an older binary.
type upgrade struct {
	*shared
	clients *clients

	proposed bool
}

func (u *upgrade) tick() {
	era := u.replica.Schedule.Latest()
	if u.replica.Format >= cluster.NewestFormat || u.proposed || !u.world.Quorum || u.world.Behind || !era.Members.Has(u.self) {
		return
	}
	for _, e := range u.eras() {
		if slices.ContainsFunc(e.Members, func(m paxos.Member) bool {
			p := u.peers.Find(m.ID)
			return p != nil && (!p.Reachable || p.Format < cluster.NewestFormat)
		}) {
			return
		}
	}
	u.proposed = true
	u.clients.onRequest(&Request{Op: Write, own: true, Command: replica.NewUpgrade(era, cluster.NewestFormat), Reply: func([]byte, error) {
		u.proposed = false
	}})
}
