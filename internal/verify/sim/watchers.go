package sim

import (
	"fmt"
	"time"

	"paxosd/internal/engine/replica"
	"paxosd/rsm/list"
)

// A watcher follows the list in one node's store, and moves to another node when its node is not ready. Some
// watchers read seldom, so that trims overtake them.
type watcher struct {
	world *world
	name  string
	host  *host
	pause time.Duration
	next  uint64 // it has had every entry below this, or been told that it is gone
}

func (w *world) startWatchers() {
	for i := range w.Plan.Watchers {
		r := &watcher{world: w, name: fmt.Sprintf("w%d", i+1), host: pick(w.rng, w.present()...), pause: w.spread(pollInterval, 2*time.Second)}
		w.watchers = append(w.watchers, r)
		w.after(r.pause, r.look)
	}
}

func (r *watcher) look() {
	w, before := r.world, r.next
	if w.unchecked {
		return
	}
	if !r.host.ready() || r.host.stray || r.host.store.wrong {
		r.host = pick(w.rng, w.present()...)
		w.paths.count(watchMoved, r.next > 0)
	} else {
		w.checkFeeds(r.host)
		var gap bool
		r.next, gap = w.follow(r.host, "the watcher "+r.name, r.next)
		w.paths.count(watchOvertaken, gap)
		w.paths.count(watchServed, !gap && r.next > before)
	}
	w.after(w.around(r.pause), r.look)
}

// follow reads a node's list from an index, as the server does for a read or a watch. The
// reader must get every entry from there on, or be told of a gap that is real. It gives
// the index to go on from.
func (w *world) follow(at *host, reader string, from uint64) (next uint64, gap bool) {
	view, model := &replica.View{Store: at.store}, &w.history.model
	info := list.Stat(view, listName)
	next, gap = info.Seek(from)
	if gap {
		if next <= from || next > model.first {
			w.fail(NoSilentGap, "%s tells %s, which asked for index %d, to go on at %d; the list starts at %d", at.name, reader, from, next, model.first)
		}
		return next, true
	}
	next = from
	for index, value := range list.Entries(view, listName, from, info.Length) {
		if index != next {
			break
		}
		if index >= model.length || string(value) != model.entries[index].value {
			w.fail(Linearizable, "%s gives %s the value %s at index %d, which is not the model's", at.name, reader, value, index)
		}
		next++
	}
	if next < info.Length {
		w.fail(NoSilentGap, "%s gives %s neither the entry at index %d nor word of a trim; its list is from %d to %d",
			at.name, reader, next, info.First, info.Length)
	}
	return next, false
}

// finishWatchers resumes every watcher on a node that has applied all that is chosen.
func (w *world) finishWatchers(at *host) {
	for _, r := range w.watchers {
		for gap := true; gap && w.Violation == nil; {
			r.next, gap = w.follow(at, "the watcher "+r.name, r.next)
		}
		if r.next != w.history.model.length {
			w.fail(NoSilentGap, "in the end the watcher %s is at index %d of %d", r.name, r.next, w.history.model.length)
		}
	}
}
