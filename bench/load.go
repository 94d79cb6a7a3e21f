package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	preloadBatch = 10_000 // the most that paxosd takes in a request
	// patience bounds a round beyond its load; reading back takes longer the longer that ran.
	patience = 2 * time.Minute
)

// A sample is what one round measured. Times and CPU are for one request.
type sample struct {
	rate                    float64 // values or reads a second
	p50, p99                time.Duration
	serverCPU, generatorCPU time.Duration
	setUp, readBack         time.Duration
}

// runRound measures a fresh cluster. One failed request fails the round.
func runRound(ctx context.Context, c benchCase, s system, opts options, dir string) (result sample, err error) {
	began := time.Now()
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
	timer := time.AfterFunc(patience+3*(opts.warmUp+opts.duration), func() { cancel(errors.New("the round took too long")) })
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

	cl, err := s.start(ctx, g, c.nodes, c.clients)
	if err != nil {
		return result, fmt.Errorf("starting: %w", err)
	}
	requests, writers, err := prepare(ctx, c, cl)
	if err != nil {
		return result, err
	}
	setUp := time.Since(began)

	if result, err = measure(ctx, requests, opts.warmUp, opts.duration, g.cpu); err != nil {
		return result, err
	}
	result.rate *= float64(c.batch)

	began = time.Now()
	if s.name != ceiling {
		if err := audit(writers, func(visit func([]byte) error) error { return cl.scan(ctx, visit) }); err != nil {
			return result, fmt.Errorf("reading back: %w", err)
		}
	}
	result.setUp, result.readBack = setUp, time.Since(began)
	return result, nil
}

// prepare preloads the cluster and connects the clients. It gives each one's request.
func prepare(ctx context.Context, c benchCase, cl cluster) (requests []func() error, writers []*writer, err error) {
	loader := newWriter(0, min(max(1, c.preload), preloadBatch), c.valueBytes)
	writers = append(writers, loader)
	for i := range c.clients {
		conn, err := cl.dial(ctx, i)
		if err != nil {
			return nil, nil, fmt.Errorf("connecting: %w", err)
		}
		for loader.acked < c.preload {
			if err := loader.appendTo(conn); err != nil {
				return nil, nil, fmt.Errorf("preloading: %w", err)
			}
		}
		if c.read {
			r, last := conn.(reader), loader.values[len(loader.values)-1]
			requests = append(requests, func() error { return r.readLast(last) })
		} else {
			w := newWriter(len(writers), c.batch, c.valueBytes)
			writers = append(writers, w)
			requests = append(requests, func() error { return w.appendTo(conn) })
		}
	}
	return requests, writers, nil
}

// measure repeats each request in a loop of its own, and counts those that end
// within duration after warmUp. Its rate is in requests a second.
func measure(ctx context.Context, requests []func() error, warmUp, duration time.Duration, cpu func() (servers, generator time.Duration)) (sample, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var counting, over atomic.Bool
	var clients sync.WaitGroup
	latencies := make([][]time.Duration, len(requests))
	for i, request := range requests {
		clients.Go(func() {
			var own []time.Duration
			for start := time.Now(); !over.Load(); {
				if err := request(); err != nil {
					fail(err)
					return
				}
				took := time.Since(start)
				if counting.Load() {
					own = append(own, took)
				}
				start = start.Add(took)
			}
			latencies[i] = own
		})
	}

	sleep(ctx, warmUp)
	serversBefore, generatorBefore := cpu()
	began := time.Now()
	counting.Store(true)
	sleep(ctx, duration)
	counting.Store(false)
	elapsed := time.Since(began)
	servers, generator := cpu()
	over.Store(true)
	clients.Wait()

	if err := context.Cause(ctx); err != nil {
		return sample{}, err
	}
	all := slices.Concat(latencies...)
	if len(all) == 0 {
		return sample{}, errors.New("no request ended in time; raise -duration")
	}
	slices.Sort(all)
	n := time.Duration(len(all))
	return sample{
		rate: float64(n) / elapsed.Seconds(),
		p50:  percentile(all, 50), p99: percentile(all, 99),
		serverCPU: (servers - serversBefore) / n, generatorCPU: (generator - generatorBefore) / n,
	}, nil
}

// percentile is by nearest rank.
func percentile(sorted []time.Duration, percent float64) time.Duration {
	return sorted[int(math.Ceil(float64(len(sorted))*percent/100))-1]
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// await repeats try until it succeeds, and gives its last error if ctx ends first.
func await(ctx context.Context, try func() error) error {
	for {
		if err := try(); err == nil || ctx.Err() != nil {
			return err
		}
		sleep(ctx, 10*time.Millisecond)
	}
}
