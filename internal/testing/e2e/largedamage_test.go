package e2e

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

const (
	largestValue = 1<<20 - 100
	largeList    = "/lists/large"
	largeEntries = 4
	damagedIndex = 2

	// A node takes some milliseconds to notice damage that it has met. If Pebble is left to look
	// for the flipped bit, each reader of the largest value takes longer than this on a core of its own.
	noticeWithin = 10 * time.Second
)

// A largeDamage is a cluster with a list of large values. n1 is to be damaged. n3 is down and
// far behind, so n1 cannot heal before the test has seen it wait.
type largeDamage struct {
	t          *testing.T
	h          *history
	n1, n2, n3 *proctest.Node
	values     []string
}

func (d *largeDamage) appendAt(n *proctest.Node, value string, timeout time.Duration) proctest.Reply {
	return n.Send(d.t.Context(), request{Path: largeList + "/append?tail=0&timeout=" + timeout.String(), Body: `{"value":"` + value + `"}`})
}

func (d *largeDamage) flipOnDisk() { flip(d.t, d.values[damagedIndex], tables(d.t, d.n1)...) }

// flipBehindTheScrub leaves the damage for another reader to find: the scrub has made
// its first pass, and rests.
func (d *largeDamage) flipBehindTheScrub() {
	time.Sleep(time.Second)
	d.n1.Signal(syscall.SIGSTOP) // so that no compaction removes a table meanwhile
	d.flipOnDisk()
	d.n1.Signal(syscall.SIGCONT)
}

// trim has every node look into the damaged entry as it applies a slot.
func (d *largeDamage) trim() {
	d.n2.Must(request{Path: proctest.Patient(largeList + "/trim"), Body: fmt.Sprintf(`{"before":%d}`, damagedIndex)})
}

// crowd has clients get a path that leads to the damage. Each must soon be refused or cut off.
func (d *largeDamage) crowd(clients int, path string) {
	ctx, cancel := context.WithTimeout(d.t.Context(), noticeWithin)
	defer cancel()
	var all sync.WaitGroup
	for range clients {
		all.Go(func() {
			if reply := d.n1.Send(ctx, request{Path: path}); bytes.Contains(reply.Body, []byte(d.values[damagedIndex][:100])) {
				d.t.Errorf("GET %s served the damaged value", path)
			}
		})
	}
	all.Wait()
	if ctx.Err() != nil {
		d.t.Fatalf("GET %s still hangs after %v", path, noticeWithin)
	}
}

func (d *largeDamage) hasNoticed() bool {
	reply := d.n1.Send(d.t.Context(), request{Path: "/readyz"})
	return !reply.OK() && bytes.Contains(reply.Body, []byte("is corrupt"))
}

func (d *largeDamage) expectSoon(what string, reached func() bool) {
	d.t.Helper()
	for end := time.Now().Add(noticeWithin); !reached(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			d.t.Fatalf("after %v, n1 has not %s", noticeWithin, what)
		}
	}
}

// Each of these damages n1, and has it meet the damage.
var waysToMeetDamage = map[string]func(d *largeDamage){
	"reads": func(d *largeDamage) {
		d.flipBehindTheScrub()
		d.crowd(20, fmt.Sprintf("%s?from=%d&limit=1", largeList, damagedIndex))
	},
	"watches": func(d *largeDamage) {
		d.flipBehindTheScrub()
		d.crowd(20, fmt.Sprintf("%s/watch?from=%d", largeList, damagedIndex))
	},
	"a backup": func(d *largeDamage) {
		d.flipBehindTheScrub()
		d.crowd(1, "/backup")
	},
	"a slot": func(d *largeDamage) {
		d.flipBehindTheScrub()
		d.trim()
	},
	"a compaction": func(d *largeDamage) {
		d.flipBehindTheScrub()
		// These fill enough tables to have the old ones rewritten. The last fail for want of a quorum.
		for i := 0; i < 30 && !d.hasNoticed(); i++ {
			d.appendAt(d.n2, d.h.newValue(largestValue), time.Second)
		}
	},
	"a snapshot": func(d *largeDamage) {
		d.flipBehindTheScrub()
		d.n2.Stop()
		d.n3.Start()
	},
	"the scrub": func(d *largeDamage) {
		d.n1.Stop()
		d.flipOnDisk()
		d.n1.Start()
	},
	"a start": func(d *largeDamage) {
		d.trim()
		d.h.add(d.n1, 2, 0) // after which its log says that the trim is chosen
		d.n1.Kill()         // so it applies the trim again as it starts
		d.flipOnDisk()
		d.n1.Start()
	},
	"a stop": func(d *largeDamage) {
		d.n1.Stop()
		d.flipOnDisk()
		d.n1.Start()
		d.n1.AwaitLive() // and the scrub is at the damage
		d.n1.Signal(syscall.SIGTERM)
		d.expectSoon("stopped", d.n1.Exited)
		d.n1.Wait()
		d.n1.Start()
	},
}

func TestDamageToALargeValueIsNoticedWithinSeconds(t *testing.T) {
	slowCases(t, slices.Sorted(maps.Keys(waysToMeetDamage)), func(t *testing.T, way string) {
		c, h := proctest.New(t, 3, "--checkpoint-slots", "50").Start(), newHistory(t)
		d := &largeDamage{t: t, h: h, n1: c[0], n2: c[1], n3: c[2]}
		d.n3.Kill()
		for range largeEntries {
			value := h.newValue(largestValue)
			if reply := d.appendAt(d.n1, value, proctest.Patience); !reply.OK() {
				t.Fatal(reply)
			}
			d.values = append(d.values, value)
		}
		h.outrun(c[:2]) // which also empties their caches

		waysToMeetDamage[way](d)
		d.expectSoon("noticed the damage", d.hasNoticed)

		if way == "a snapshot" {
			d.n2.Start()
		} else {
			d.n3.Start()
		}
		h.verify(c)
		var healed page
		d.n1.Get(fmt.Sprintf("%s?from=%d&limit=2&consistency=local", largeList, damagedIndex), &healed)
		if !slices.Equal(healed.List, d.values[damagedIndex:]) || setAside(d.n1) != "state-1 wal-1" {
			t.Errorf("n1 has set aside %q, or has other values than were appended", setAside(d.n1))
		}
	})
}
