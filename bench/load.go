package main

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// A schedule says when requests are sent, and which of them count.
type schedule struct {
	warmUp, duration time.Duration
	arrivals         int // requests a second; with 0, each client sends when it has its reply
	// pauses has, by client, the upper bound of a random pause before every request.
	pauses map[int]time.Duration
}

// A measurement covers the time after the warm-up.
type measurement struct {
	ended []int // for each client, the requests that ended within the duration
	// waits has each client's latencies. It includes the requests that outlast the duration,
	// or else the longest stall could go unseen.
	waits                   [][]time.Duration
	serverCPU, generatorCPU time.Duration
}

// measure repeats each request in a loop of its own. With fixed arrivals, a wait
// counts from when the request was due, even if no client was free then. A pause is
// no part of a wait.
func measure(ctx context.Context, requests []func() error, s schedule, cpu func() (servers, generator time.Duration)) (measurement, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var arrived atomic.Int64
	var clients sync.WaitGroup
	waits, ended := make([][]time.Duration, len(requests)), make([]int, len(requests))
	began, end := time.Now(), s.warmUp+s.duration
	for i, request := range requests {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(uint64(i), 0)) // every system gets the same pauses
			for due := time.Duration(0); ctx.Err() == nil; {
				if s.arrivals > 0 {
					due = time.Duration(arrived.Add(1)-1) * time.Second / time.Duration(s.arrivals)
					time.Sleep(due - time.Since(began))
				} else if longest := s.pauses[i]; longest > 0 {
					time.Sleep(time.Duration(random.Int64N(int64(longest))))
					due = time.Since(began)
				}
				if due >= end {
					return
				}
				if err := request(); err != nil {
					fail(err)
					return
				}
				now := time.Since(began)
				if now >= s.warmUp {
					waits[i] = append(waits[i], now-due)
					if now < end {
						ended[i]++
					}
				}
				due = now
			}
		})
	}

	sleep(ctx, s.warmUp-time.Since(began))
	serversBefore, generatorBefore := cpu()
	sleep(ctx, end-time.Since(began))
	servers, generator := cpu()
	clients.Wait()
	return measurement{
		ended: ended, waits: waits, serverCPU: servers - serversBefore, generatorCPU: generator - generatorBefore,
	}, context.Cause(ctx)
}

// inTurn combines requests into one, which makes the next of them each time it is called.
func inTurn(requests []func() error) func() error {
	made := 0
	return func() error {
		made++
		return requests[(made-1)%len(requests)]()
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// await repeats try until it succeeds. If ctx ends first, it gives the last error that try gave before then.
func await(ctx context.Context, try func() error) (last error) {
	for {
		err := try()
		if err == nil {
			return nil
		} else if ctx.Err() != nil {
			return cmp.Or(last, err)
		}
		last = err
		sleep(ctx, 10*time.Millisecond)
	}
}
