package sim

import (
	"slices"
	"time"

	"paxosd/paxos"
)

const (
	day = 24 * time.Hour

	// clockSlack is more than two clocks can come to differ in one run through drift and jumps alone.
	clockSlack = time.Hour
	// clockMemory is how long peers may still go by a wrong clock after it has been put right. It allows for a late
	// message, and then for the wait before a peer believes a lower reading.
	clockMemory = 6 * time.Second
)

func (w *world) jumpClock(h *host) bool {
	jump := (w.upTo(4*time.Second) - 2*time.Second).Round(time.Millisecond)
	w.note(Trouble, h, "has its wall clock moved by %v", jump)
	h.skew += jump
	return true
}

// setClockWrong alternates: it sets h's clock wrong if all clocks are right, and otherwise puts the wrong one right.
// That may happen while its node is down, so that no peer hears of the correction.
func (w *world) setClockWrong(h *host) bool {
	if w.nemesis.clocksRest > w.now {
		return false
	}
	i := slices.IndexFunc(w.hosts, func(h *host) bool { return h.wrong != 0 })
	if i < 0 {
		w.setClock(h, pick(w.rng, day, -day, 30*day, -30*day, 80*365*day, -80*365*day))
		return true
	}
	last := w.hosts[i]
	if w.exposedToFaults(last) && w.chance(0.5) {
		w.kill(last, "is killed")
		w.after(w.upTo(w.Plan.Storm), func() { w.start(last) })
	}
	w.setClock(last, 0)
	w.nemesis.clocksRest = w.now + w.upTo(2*clockMemory)
	return true
}

func (w *world) setClock(h *host, wrong time.Duration) {
	w.note(Trouble, h, "has a wall clock that is off by %d days", wrong/day)
	h.wrong = wrong
	if wrong == 0 {
		h.rightAt = w.now
		return
	}
	// Record the clocks that peers may believe to be wrong at the same time. That includes clocks that were put
	// right recently, or during a pause, since a node that was paused reads old messages as if they were new.
	var group []string
	for _, other := range w.hosts {
		if other.wrong != 0 || other.rightAt != 0 && (w.now < other.rightAt+clockMemory || other.rightAt < w.heldUpUntil && w.now < w.heldUpUntil+clockMemory) {
			group = append(group, other.name)
		}
	}
	w.nemesis.wrongClocks = append(w.nemesis.wrongClocks, group)
}

// checkLogTime checks log time against the true time. Log time may be off only if clocks that were wrong at about
// the same time have ever had half of a membership's weight.
func (w *world) checkLogTime(mayLag time.Duration) {
	ahead := time.UnixMilli(int64(w.oracle.replica.Millis)).Sub(epoch.Add(w.now))
	if ahead <= clockSlack && -ahead <= mayLag {
		return
	}
	for _, group := range w.nemesis.wrongClocks {
		if slices.ContainsFunc(w.oracle.eras, func(e paxos.Era) bool {
			return !quorum(e.Members, func(id paxos.ID) bool { return !slices.Contains(group, id.Name()) })
		}) {
			return
		}
	}
	w.fail(TrueTime, "log time is off by %v", ahead)
}
