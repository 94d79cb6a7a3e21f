package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// A Mode says whether the nodes run in leaderless mode or in leader mode.
type Mode string

// In Mixed mode, each node draws one of the other two every time it starts.
const (
	Leaderless Mode = "leaderless"
	Leader     Mode = "leader"
	Mixed      Mode = "mixed"
)

// A Plan is all that decides a run.
type Plan struct {
	Seed            uint64
	Nodes           int // founders
	Mode            Mode
	CheckpointSlots int
	Stagger         time.Duration // the founders start within this time
	Early           bool          // faults strike while the cluster forms, too
	Storm           time.Duration // how long faults strike everywhere

	// A message takes Delay ± Jitter. Loss, Repeats and Stragglers are the shares of messages that are lost, that
	// arrive twice, and that are delayed by up to three seconds.
	Delay, Jitter             time.Duration
	Loss, Repeats, Stragglers float64

	TransferRate int // of a snapshot and the log that follows it, in bytes a second; 0 for no limit

	Sync  time.Duration // the mean time that a disk takes to sync
	Lag   time.Duration // a handler starts on its queue within this time
	Drift int           // clocks run up to so many percent fast, or as much slower

	// Faults strike about Interval apart. A run with none has no calm.
	Faults   []Fault
	Interval time.Duration
	Upgrade  time.Duration // until then, nodes tell each other that they support only format 2
	Watch    bool          // in the end, clients only watch a cluster that has lost power

	// Each client makes Burst requests, one after another, and then waits for the
	// next multiple of Period. So bursts collide.
	Clients  int
	Burst    int
	Period   time.Duration
	Workload []Request     // drawn from evenly
	Keys     float64       // the share of writes with an idempotency key
	Large    int           // how many writes carry up to a megabyte
	Timeout  time.Duration // of one attempt
	Attempts int           // after which a client gives up on a request

	Watchers int // follow the list all the while
}

// NewPlan draws a plan from a seed. Each run has only some kinds of trouble, since
// all at once would keep a cluster from getting far enough to go wrong.
func NewPlan(seed uint64) Plan {
	const us, ms = time.Microsecond, time.Millisecond
	d := rng{rand.New(rand.NewPCG(seed, 0))}
	p := Plan{
		Seed:            seed,
		Nodes:           pick(d, 1, 2, 3, 3, 3, 3, 3, 4, 5, 5, 6, 7),
		Mode:            pick(d, Leaderless, Leaderless, Leader, Leader, Mixed),
		CheckpointSlots: pick(d, 1, 2, 4, 10, 50, 4096),
		Stagger:         pick(d, 0, 10*ms, 500*ms),
		Early:           d.chance(0.25),
		Storm:           pick[time.Duration](d, 4, 8, 12, 20) * time.Second,

		Delay:      pick(d, 200*us, ms, 5*ms, 15*ms, 30*ms),
		Loss:       pick(d, 0, 0, 0.01, 0.05, 0.1, 0.25, 0.4),
		Repeats:    pick(d, 0, 0, 0.02, 0.2),
		Stragglers: pick(d, 0, 0, 0.01, 0.1),
		Sync:       pick(d, 100*us, ms, 5*ms, 20*ms),
		Lag:        pick(d, 0, 0, 0, 2*ms),
		Drift:      pick(d, 0, 0, 5, 50, 100),
		Interval:   pick(d, 200*ms, 500*ms, 1000*ms),

		Watch: d.chance(0.5),

		Clients:  pick(d, 1, 2, 3, 5, 8),
		Burst:    pick(d, 1, 2, 4, 8),
		Workload: []Request{Append},
		Keys:     pick(d, 0, 0.5, 1),
		Timeout:  pick(d, 100*ms, 500*ms, 2000*ms),
		Attempts: pick(d, 2, 5, 20),
	}
	p.Jitter = p.Delay * pick[time.Duration](d, 0, 1, 2, 3) / 3
	p.Period = time.Duration(p.Clients*p.Burst) * time.Second / pick[time.Duration](d, 5, 10, 25)
	p.Period = min(p.Period, 2*time.Second)
	if d.chance(0.05) { // so busy that a node which waits for a quiet moment would wait for ever
		p.Period, p.Storm = time.Duration(p.Clients*p.Burst)*10*ms, 2*time.Second
	}
	if d.chance(0.01) && p.Nodes <= 5 { // rare and short, since a megabyte costs what a whole run does
		p.Large, p.Storm = 4, min(p.Storm, 4*time.Second)
	}
	for _, group := range workloads {
		if d.chance(0.6) {
			p.Workload = append(p.Workload, group...)
		}
	}
	share := pick(d, 0.15, 0.3, 0.6)
	churn, doubt := d.chance(0.15), d.chance(0.15)
	for len(p.Faults) == 0 {
		for _, f := range faults {
			if slices.Contains(rareFaults, f.name) && !d.chance(0.25) {
				continue
			}
			if d.chance(share) || churn && slices.Contains(churning, f.name) || doubt && slices.Contains(doubting, f.name) {
				p.Faults = append(p.Faults, f.name)
			}
		}
	}
	p.TransferRate, p.Watchers = transferRate(d, p), d.random.IntN(3)
	if d.chance(0.15) {
		p.Upgrade = d.upTo(p.Storm)
	}
	withoutFeeds := d.chance(0.7)
	if !withoutFeeds {
		p.Workload = append(p.Workload, feedRequests...)
	}
	return p
}

// String describes the plan in a few lines.
func (p Plan) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d: a cluster of %d, %s mode, a checkpoint every %d slots\n", p.Seed, p.Nodes, p.Mode, p.CheckpointSlots)
	fmt.Fprintf(&b, "network: delay %v ± %v, %.0f%% lost, %.0f%% repeated, %.0f%% held up\n",
		p.Delay, p.Jitter.Round(time.Microsecond), 100*p.Loss, 100*p.Repeats, 100*p.Stragglers)
	if p.Upgrade > 0 {
		fmt.Fprintf(&b, "upgrade: format 2 until %v\n", p.Upgrade.Round(time.Millisecond))
	}
	fmt.Fprintf(&b, "transfers: %d bytes a second\n", p.TransferRate)
	fmt.Fprintf(&b, "machines: sync %v, handler lag %v, clock drift %d%%\n", p.Sync, p.Lag, p.Drift)
	fmt.Fprintf(&b, "clients: %d and %d watchers, bursts of %d every %v, %.0f%% with keys, timeout %v: %s\n",
		p.Clients, p.Watchers, p.Burst, p.Period, 100*p.Keys, p.Timeout, join(p.Workload))
	fmt.Fprintf(&b, "faults: every %v for %v: %s", p.Interval, p.Storm, join(p.Faults))
	return b.String()
}

func join[T ~string](words []T) string {
	parts := make([]string, len(words))
	for i, word := range words {
		parts[i] = string(word)
	}
	return strings.Join(parts, ", ")
}
