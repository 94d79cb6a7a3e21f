package handler

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/room"
	"paxosd/paxos"
)

const (
	// totalsKept bounds how many of the slots that a peer has yet to apply are counted against its room.
	totalsKept = 1024
	// minInFlight lets small batches be in flight together, however little room there is.
	minInFlight = 256 << 10

	noSpaceRemedy = "; trim or delete lists, or free disk space there, and writes resume by themselves"
)

// space keeps the state from outgrowing any member's disk. Each heartbeat says how many bytes its
// sender can spare. The bytes that have been chosen since that heartbeat are counted against them,
// so the writes cannot overshoot by coming fast.
type space struct {
	disk   room.Disk         // this node's, as last measured
	total  int64             // the bytes of all the values that this incarnation has applied, and of their copies in feeds
	totals [totalsKept]int64 // that total, after each of the latest slots
	fullAt int64             // the total at which this node has no more to spare
	copies int64             // the highest ratio so far of a slot's copies in feeds to the slot's own size

	spare     int64 // the least that any member can spare
	exhausted bool  // some member has only the room left that a trim needs

	forgetting bool          // a [replica.Forget] is under way
	forgetAt   time.Duration // the next is not considered before then
}

func (s *space) onApplied(e paxos.Entry, copied int64) {
	size := int64(len(e.Value.Data))
	s.total += size + copied
	if copied > 0 {
		s.copies = max(s.copies, (copied+size-1)/size)
	}
	s.totals[e.Slot%totalsKept] = s.total
}

// onSnapshot forgets the totals of single slots, which the snapshot has skipped.
func (s *space) onSnapshot() {
	for i := range s.totals {
		s.totals[i] = s.total
	}
}

// measure takes a new measurement of this node's own disk.
func (s *space) measure(disk room.Disk) {
	s.disk = disk
	s.fullAt = s.total + disk.Spare()
}

// own gives what the peers are told of this node's disk.
func (s *space) own() cluster.Room {
	spare := s.fullAt - s.total
	told := cluster.Room{Exhausted: s.disk.Exhausted(), State: uint64(s.disk.State)}
	if spare > 0 {
		told.Spare = uint64(spare)
	} else {
		told.Lacks = uint64(max(-spare, 1))
	}
	return told
}

// onHeartbeat works out the total at which a peer will be full, from what it could
// spare when it had applied the slots below first.
func (s *space) onHeartbeat(v view, peer *cluster.Peer, first paxos.Slot) {
	theirs := min(max(first, firstOfLast(v.Applied, totalsKept-1))-1, v.Applied)
	peer.FullAt = s.totals[theirs%totalsKept] + int64(min(peer.Room.Spare, math.MaxInt64/2))
}

// spareOf gives the bytes that a member can spare, which is negative if it lacks some.
func (s *space) spareOf(v view, id paxos.ID) int64 {
	switch p := v.peers.Find(id); {
	case id == v.self:
		return s.fullAt - s.total
	case p == nil || p.Standing.Halted():
	case p.Room.Lacks > 0:
		return -int64(min(p.Room.Lacks, math.MaxInt64))
	// A peer that is silent or fetches a snapshot is not applying these slots.
	case p.Room.Spare > 0 && p.Audible && !p.Fetching:
		return p.FullAt - s.total
	}
	return math.MaxInt64
}

func (s *space) isExhausted(v view, id paxos.ID) bool {
	if id == v.self {
		return s.disk.Exhausted()
	}
	p := v.peers.Find(id)
	return p != nil && p.Room.Exhausted
}

// update takes in what has been applied and heard. It gives how many bytes of this node's batches
// may be in flight: an equal share, among the members, of the spare room, reduced to allow for copies in feeds.
func (s *space) update(v view) (inFlight int64) {
	members := v.latestMembers()
	s.spare, s.exhausted = s.spareOf(v, v.self), s.disk.Exhausted()
	for _, m := range members {
		s.spare = min(s.spare, s.spareOf(v, m.ID))
		s.exhausted = s.exhausted || s.spare < 0 && s.isExhausted(v, m.ID)
	}
	return max(s.spare/int64(max(len(members), 1)), minInFlight) / (1 + s.copies)
}

// check gives an error if there is no room for a command of some growth. Slight growth is
// refused only as a last resort: when the members that could still store a trim would be no quorum.
func (s *space) check(v view, g Growth) error {
	switch {
	case g == AnyGrowth && s.spare <= 0:
		return s.refusal(v) // nil if room has been found since the last update
	case g == SlightGrowth && s.exhausted && !s.quorumCouldTrim(v):
		return cmp.Or(s.refusal(v), ErrNoSpace)
	}
	return nil
}

func (s *space) quorumCouldTrim(v view) bool {
	return v.latestMembers().Quorum(func(id paxos.ID) bool { return !s.isExhausted(v, id) && v.peers.Available(id) })
}

// refusal names the members that lack room. It is nil if none does.
func (s *space) refusal(v view) error {
	ids := []paxos.ID{v.self}
	for _, m := range v.latestMembers() {
		if m.ID != v.self {
			ids = append(ids, m.ID)
		}
	}
	var short []string
	for _, id := range ids {
		if spare := s.spareOf(v, id); spare <= 0 {
			short = append(short, id.Name()+" lacks "+room.Describe(max(-spare, 1)))
		}
	}
	if short == nil {
		return nil
	}
	slices.Sort(short)
	return Because(ErrNoSpace, "there is no room on disk: "+strings.Join(short, ", ")+noSpaceRemedy)
}

// checkSpace limits the writes that wait at this node to what the disks can take.
func (h *ProposerLearner) checkSpace() {
	v := h.view()
	h.clients.batches.maxInFlight = h.space.update(v)
	if h.space.check(v, AnyGrowth) != nil {
		h.clients.refuseWaiting(func(g Growth) error { return h.space.check(v, g) })
		h.forgetOldKeys()
	}
}

// forgetOldKeys frees the room of idempotency keys that are old enough to go. As a rule new
// keys push the old ones out, but a full disk takes no new keys.
func (h *ProposerLearner) forgetOldKeys() {
	s := &h.space
	switch {
	case s.forgetting || h.clock.Now < s.forgetAt || !h.world.Quorum:
	case h.replica.HasOldKeys(h.clusterTime()):
		h.submitOwn(replica.Command{Kind: replica.Forget}, &s.forgetting)
	default:
		s.forgetAt = h.clock.Now + time.Second
	}
}
