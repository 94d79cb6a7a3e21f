package sim

import (
	"time"

	"paxosd/internal/engine/handler"
	"paxosd/internal/storage/room"
)

const (
	// volumeSize is the size that a nearly full disk reports. The margin that a node keeps free on it is far more
	// than a run writes.
	volumeSize = 200 << 20
	// shortageMemory is how long a node may still believe a peer's report that it lacks room: 10 s on the slowest
	// clock, plus the longest delay of a message.
	shortageMemory = 24 * time.Second
)

// Disk reports the host's quota as the room that is left above the volume's margin.
func (p *process) Disk() room.Disk {
	h := p.host
	switch {
	case h.diskFull:
		return room.Disk{Size: volumeSize}
	case h.quota == 0:
		return room.Disk{}
	}
	state := int64(snapshotSize(h.store.Memory))
	return room.Disk{Size: volumeSize, Free: volumeSize/2 + h.quota - state, State: state}
}

// shrinkDisk leaves a host room for a few more entries, until an outage is over.
func (w *world) shrinkDisk(h *host) bool {
	w.setQuota(h, int64(snapshotSize(h.store.Memory))+w.random.Int64N(2000))
	w.after(2*w.outage(), func() { w.setQuota(h, 0) })
	return true
}

func (w *world) setQuota(h *host, bytes int64) {
	if h.quota != bytes {
		w.note(Trouble, h, "has room for a state of %d bytes (0 for any)", bytes)
		h.quota, w.diskChangedAt = bytes, w.now
	}
}

func (o *operation) growth() handler.Growth {
	switch o.kind {
	case Trim, Delete, Retain, Tidy, Unlock, Sweep, UnsetFeed, TrimSide, DeleteSide:
		return handler.NoGrowth
	case Lock, Renew:
		return handler.SlightGrowth
	}
	return handler.AnyGrowth
}

// checkNoSpace checks that a refusal for lack of room has a reason, and is not of a request that would free room.
func (w *world) checkNoSpace(h *host, o *operation) {
	w.paths[refusedGrowth]++
	o.noSpace = true
	if o.growth() == handler.NoGrowth {
		w.fail(Progress, "%s has no room for %v, which would free some", h.name, o)
	}
	for _, other := range w.hosts {
		if other.diskFull || other.quota != 0 {
			return
		}
	}
	if w.diskChangedAt == 0 || w.now > max(w.diskChangedAt, w.heldUpUntil)+shortageMemory {
		w.fail(NoFalseAlarm, "%s has no room for %v, though no disk is short of any", h.name, o)
	}
}
