package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	preloadBatch = 10_000 // the most that paxosd takes in a request
	// patience bounds the parts of a round other than its load. Reading the values back takes
	// longer after a longer load.
	patience = 2 * time.Minute
)

// A round is one case on one fresh cluster.
type round struct {
	benchCase
	group   *group
	cluster cluster
	lead    int
	writers []*writer
	newest  newest // kept only if the case has readers
}

// runRound measures a fresh cluster. One failed request fails the round.
func runRound(ctx context.Context, c benchCase, s system, opts options, dir string) (result sample, err error) {
	env := opts.peerEnv
	if s.build != nil {
		env = slices.Concat(opts.env, s.build.env)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	g, err := newGroup(dir, env, cancel)
	if err != nil {
		return result, err
	}
	timer := time.AfterFunc(patience+3*(c.warmUp+c.duration), func() { cancel(errors.New("the round took too long")) })
	defer func() {
		if cause := context.Cause(ctx); cause != nil && !errors.Is(err, cause) {
			err = errors.Join(cause, err)
		}
		if err != nil {
			err = fmt.Errorf("%w%s", err, g.lastWords())
		}
		timer.Stop()
		cancel(nil)
		err = errors.Join(err, g.stop())
	}()
	if c.roundTrip > 0 {
		g.network = newNetwork(ctx, g.pids, c.far)
	}

	r := round{benchCase: c, group: g}
	r.cluster, r.lead, err = s.start(ctx, g, c)
	if err != nil {
		return result, fmt.Errorf("starting: %w", err)
	}
	result, err = r.load(ctx)
	if err != nil || s.name == ceiling {
		return result, err
	}
	scan := func(visit func([]byte) error) error { return r.cluster.scan(ctx, c.nodeOf(0, r.lead), visit) }
	if err := audit(r.writers, scan); err != nil {
		return result, fmt.Errorf("reading back: %w", err)
	}
	return result, nil
}

// load runs the case on a cluster that has started.
func (r *round) load(ctx context.Context) (sample, error) {
	requests, err := r.requests(ctx)
	if err != nil {
		return sample{}, err
	}
	if r.roundTrip > 0 {
		r.group.network.setDelay(r.delay)
	}
	m, err := measure(ctx, requests, r.schedule(), r.group.cpu)
	if err != nil {
		return sample{}, err
	}
	s := r.summarize(m)
	return s, r.check(s)
}

// requests readies the cluster for the load, and gives the request that each client repeats.
func (r *round) requests(ctx context.Context) ([]func() error, error) {
	clients, err := r.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("connecting: %w", err)
	}
	last, err := r.prepare(ctx)
	if err != nil {
		return nil, fmt.Errorf("preparing: %w", err)
	}
	var requests []func() error
	for i, conn := range clients {
		if i >= r.clients {
			requests = append(requests, func() error { return r.newest.readFrom(conn.(rereader)) })
		} else if r.read {
			requests = append(requests, func() error { return conn.(reader).readLast(last) })
		} else {
			w := r.newWriter(conn, r.batch)
			requests = append(requests, w.appendNext)
		}
	}
	if r.inTurn {
		requests = []func() error{inTurn(requests)}
	}
	return requests, nil
}

// connect gives the case's clients, and then its readers.
func (r *round) connect(ctx context.Context) (clients []client, err error) {
	first := map[int]client{}
	for i := range r.clients + r.readers {
		node := r.nodeOf(i, r.lead)
		if r.shared && first[node] != nil {
			clients = append(clients, first[node].(sharer).share())
			continue
		}
		first[node], err = r.cluster.dial(ctx, node)
		if err != nil {
			return nil, err
		}
		clients = append(clients, first[node])
	}
	return clients, nil
}

func (r *round) newWriter(conn client, batch int) *writer {
	w := newWriter(conn, len(r.writers), batch, r.valueBytes)
	w.newKey = r.newKey
	if r.readers > 0 {
		w.newest = &r.newest
	}
	r.writers = append(r.writers, w)
	return w
}

// prepare does what comes before the load, at the leader. It gives the last value that it wrote.
func (r *round) prepare(ctx context.Context) (last []byte, err error) {
	if r.preload == 0 && r.killAfter == 0 {
		return nil, nil
	}
	conn, err := r.cluster.dial(ctx, r.lead)
	if err != nil {
		return nil, err
	}
	w := r.newWriter(conn, min(max(1, r.preload), preloadBatch))
	for began := time.Now(); w.acked < r.preload || r.killAfter > 0 && time.Since(began) < r.warmUp; {
		if err := w.appendNext(); err != nil {
			return nil, err
		}
	}
	if r.killAfter > 0 {
		w = r.newWriter(conn, r.killAfter)
		if err := w.appendNext(); err != nil {
			return nil, err
		}
		err = r.group.kill(r.lead)
	}
	return w.values[len(w.values)-1], err
}

func (r *round) schedule() schedule {
	s := schedule{warmUp: r.warmUp, duration: r.duration, arrivals: r.arrivals, pauses: map[int]time.Duration{}}
	for i := range r.clients {
		s.pauses[i] = r.pause
	}
	for i := range r.readers {
		s.pauses[r.clients+i] = r.roundTrip // or else a node's readers would send in lockstep
	}
	if r.killAfter > 0 {
		s.warmUp = 0 // the warm-up came before the kill
	}
	return s
}

// delay is the time from one node to another.
func (r *round) delay(from, to int) time.Duration {
	if r.far && from != r.lead && to != r.lead {
		return 0
	}
	return r.roundTrip / 2
}

func (r *round) summarize(m measurement) sample {
	var near, far, reads []time.Duration
	for i, waits := range m.waits {
		switch {
		case i >= r.clients:
			reads = append(reads, waits...)
		case r.far && r.nodeOf(i, r.lead) == r.lead:
			far = append(far, waits...)
		default:
			near = append(near, waits...)
		}
	}
	var ofClients, ofAll int
	for i, ended := range m.ended {
		ofAll += ended
		if i < r.clients {
			ofClients += ended
		}
	}
	requests := time.Duration(max(1, ofAll))
	return sample{
		rate:  float64(ofClients*r.batch) / r.duration.Seconds(),
		waits: distributionOf(near), farWaits: distributionOf(far), readWaits: distributionOf(reads), roundTrip: r.roundTrip,
		serverCPU: m.serverCPU / requests, generatorCPU: m.generatorCPU / requests,
	}
}

// check fails if the network's delay was not in force. It also repeats each writer's last
// keyed request: if the system ignores keys, the duplicate is found when the values are read back.
func (r *round) check(s sample) error {
	for _, w := range r.writers {
		if err := w.repeatKeyed(); err != nil {
			return fmt.Errorf("repeating a key: %w", err)
		}
	}
	if r.roundTrip == 0 {
		return nil
	}
	shortest := s.waits.shortest
	if r.far {
		shortest = s.farWaits.shortest
	}
	if r.readers > 0 {
		shortest = min(shortest, s.readWaits.shortest)
	}
	if shortest < r.roundTrip {
		return fmt.Errorf("a reply took %v, which is less than a round trip", shortest)
	}
	return r.group.network.checkNoBypass()
}
