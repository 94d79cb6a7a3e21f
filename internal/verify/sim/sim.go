// Package sim runs whole clusters of the production handlers, write-ahead log and
// state machines on a simulated clock, network and disk. All that happens in a
// run follows from its [Plan], and so from one seed.
//
// A run has three phases. In the storm, faults strike anywhere. In the calm they
// spare one quorum, which must serve. Then everything is mended, and all replicas
// must become the same. An oracle that sees every vote and every reply checks the
// invariants throughout.
package sim

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

// A Result is what came of one run.
type Result struct {
	Plan      Plan
	Violation *Violation    // nil if every invariant held
	Elapsed   time.Duration // simulated
	Slots     int           // chosen
	paths     paths

	// These count from when the clients start.
	Messages   int // between nodes, not counting heartbeats
	Heartbeats int
	Latencies  []time.Duration // of the requests that were answered, retries included
	Abandoned  int             // requests that their clients gave up on

	// These are only in the result of [Record].
	Nodes  []string // in order of their first start
	Events []Event
}

// An Invariant is something that must hold in every run.
type Invariant string

// The invariants.
const (
	OneCluster    Invariant = "a cluster is founded once"
	OneValue      Invariant = "a slot has one value"
	FreshBallots  Invariant = "no ballot is used twice"
	OnlyProposed  Invariant = "only what a client asked for is chosen"
	PromisesKept  Invariant = "promises never go back"
	VotesKept     Invariant = "votes are not forgotten"
	SameReplicas  Invariant = "replicas apply the same chosen values"
	ExactlyOnce   Invariant = "a request takes effect once"
	Acknowledged  Invariant = "acknowledged requests stay"
	NeverRejected Invariant = "rejected requests never appear"
	Linearizable  Invariant = "the history is linearizable"
	NoSilentGap   Invariant = "no reader passes a gap in silence"
	FeedsMerge    Invariant = "a feed is exactly the merge of its lists"
	MoneyKept     Invariant = "money is conserved and no balance is negative"
	StaysUp       Invariant = "a node stops only when its disk fails"
	NoFalseAlarm  Invariant = "a node is barred only for a reason"
	TrueTime      Invariant = "a minority of clocks does not move log time"
	WitnessHeard  Invariant = "a node that has forgotten heeds its witnesses"
	OneCopy       Invariant = "of two copies of a node, one votes"
	NoSpread      Invariant = "a state in dispute goes nowhere"
	OneList       Invariant = "the lists that are still served are the same"
	Progress      Invariant = "a quorum makes progress"
)

// A Violation is the first broken invariant of a run, which ends there.
type Violation struct {
	At        time.Duration
	Invariant Invariant
	Detail    string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("at %s s, %q is broken: %s", Seconds(v.At), v.Invariant, v.Detail)
}

// Failure tells what a failed run broke, and how to replay it.
func (r *Result) Failure() string {
	return fmt.Sprintf("seed %d failed %v\n  replay: paxosd sim --seed %[1]d --trace", r.Plan.Seed, r.Violation)
}

// Run carries out a plan.
func Run(p Plan) *Result { return newWorld(p, false).run((*world).phases) }

// Record is [Run], and keeps every event. The run is the very same.
func Record(p Plan) *Result { return newWorld(p, true).run((*world).phases) }

// A world is one run.
type world struct {
	eventQueue
	rng
	Result
	recording bool
	// unchecked is set when a node has acted after a loss that no peer could have told it of. Paxos then promises
	// nothing, and only the end of the run is checked.
	unchecked     bool
	heldUpUntil   time.Duration // the last moment at which any node is paused, or waits for its store
	diskChangedAt time.Duration // when a disk last lost or gained room
	cuts          string        // the links that were cut when that was last recorded

	hosts     []*host
	addresses map[string]*host
	running   *thread   // whose code is executing, if any
	ready     []*thread // idle threads that have been given a message
	packets   []*packet // for reuse

	directories map[paxos.ID]*directory

	oracle   *oracle
	history  history
	clients  clients
	watchers []*watcher
	nemesis  nemesis
	operator operator
}

func newWorld(p Plan, recording bool) *world {
	w := &world{rng: rng{rand.New(rand.NewPCG(p.Seed, 1))}, Result: Result{Plan: p}, recording: recording}
	w.oracle, w.history.states = newOracle(w, kv.NewMemory()), []state{{}}
	w.addFounders()
	return w
}

func (w *world) addFounders() {
	w.hosts, w.addresses, w.directories = nil, map[string]*host{}, map[paxos.ID]*directory{}
	for range w.Plan.Nodes {
		w.addHost().founder = true
	}
}

func (w *world) run(script func(*world)) (result *Result) {
	defer func() {
		if cause := recover(); cause != nil {
			w.fail(StaysUp, "panic: %v\n%s", cause, debug.Stack())
		}
		for _, h := range w.hosts {
			if h.process != nil {
				h.process.halt()
			}
		}
		kept := w.Result // so that the result does not keep the world alive
		kept.Elapsed, kept.Slots = w.now, int(w.oracle.applied())
		result = &kept
	}()
	script(w)
	return nil
}

func (w *world) phases() {
	w.live(w.Plan.Storm)
	if w.operator.backup != nil && w.Violation == nil && !w.unchecked {
		w.restoreBackup()
		w.live(w.Plan.Storm / 2)
	}
}

// live takes one cluster through the three phases.
func (w *world) live(storm time.Duration) {
	w.startAll()
	if !w.Plan.Early {
		w.await("the cluster to form", w.unready)
	}
	w.startClients()
	w.startNemesis()
	w.runFor(storm)
	if len(w.Plan.Faults) == 0 {
		w.finishClients()
	} else {
		w.checkLiveness()
	}
	w.healAll()
	if w.Plan.Watch {
		w.onlyWatch()
	}
	if w.unchecked {
		w.healAfterSplit()
	}
}

// fail ends the run, unless it has failed already.
func (w *world) fail(broken Invariant, format string, args ...any) {
	if w.Violation == nil && (!w.unchecked || broken == StaysUp || broken == OneList) {
		w.Violation = &Violation{At: w.now, Invariant: broken, Detail: fmt.Sprintf(format, args...)}
		w.note(Broken, nil, "%s: %s", broken, w.Violation.Detail)
		w.recording = false
	}
}

// maxSteps bounds the work in one simulated second, to catch a loop of messages.
const maxSteps = 5_000_000

// runFor lets time pass.
func (w *world) runFor(d time.Duration) {
	end, second, steps := w.now+d, w.now, 0
	for w.Violation == nil {
		for i := 0; i < len(w.ready) && i < maxSteps; i++ {
			w.ready[i].nudge()
			steps++
		}
		w.ready = w.ready[:0]
		if w.now >= second+time.Second {
			second, steps = w.now, 0
		}
		steps++
		if steps > maxSteps {
			w.unchecked = false
			w.fail(Progress, "the nodes keep each other busy without end")
		}
		next, ok := w.pop(end)
		if !ok {
			return
		}
		next.fire()
	}
}

const (
	// livenessTimeout is how long the simulator waits for what must happen.
	livenessTimeout = 30 * time.Second
	pollInterval    = 50 * time.Millisecond
)

// await lets time pass until obstacle gives "", and fails the run if that takes longer than livenessTimeout. It
// extends the deadline once, by the time for a few transfers of the state.
func (w *world) await(what string, obstacle func() string) {
	deadline, extended, rescueAt := w.now+livenessTimeout, false, w.now+patience
	for w.Violation == nil && !w.unchecked {
		why := obstacle()
		if why == "" {
			return
		}
		if w.operator.quiet && w.now >= rescueAt {
			rescueAt = w.now + patience
			acted := w.rescue()
			if acted {
				deadline = w.now + livenessTimeout
			}
		}
		if rate := w.Plan.TransferRate; w.now >= deadline && !extended && rate > 0 {
			deadline, extended = deadline+4*time.Second*time.Duration(snapshotSize(w.oracle.state))/time.Duration(rate), true
		} else if w.now >= deadline {
			w.fail(Progress, "waited over %v for %s: %s", livenessTimeout, what, why)
		}
		w.runFor(pollInterval)
	}
}
