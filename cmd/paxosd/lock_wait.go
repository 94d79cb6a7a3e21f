package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"paxosd/client"
	"paxosd/internal/logonce"
)

// lockPoll is the mean time between reads of a lock that another owner holds.
const lockPoll = 200 * time.Millisecond

// A waiter takes the lock of a lease. It waits while another owner holds the lock, or the cluster is unavailable.
type waiter struct {
	*lease
	giveUp time.Time
	self   string                // the prefix of every owner name that this run uses
	doubts int                   // how many attempts were given up although they may have taken the lock
	heard  bool                  // a node has answered, so the endpoints are right
	blind  bool                  // the client token may not read the lock
	told   logonce.State[string] // the last reason for waiting that the user was told
}

func (l *lease) acquire(ctx context.Context) error {
	// Anyone who knows an owner's name can renew or free its lock, so no two runs may share a name.
	l.owner += "/" + rand.Text()[:8]
	w := waiter{lease: l, giveUp: time.Now().Add(l.wait), self: l.owner}
	for {
		err := w.try(ctx)
		if err == nil {
			return nil
		}
		goOn := w.waitsOut(ctx, err)
		if !goOn {
			return err
		}
		err = w.awaitFree(ctx)
		if err != nil {
			return err
		}
	}
}

// patient reports whether there is time left to wait.
func (w *waiter) patient(ctx context.Context) bool {
	return ctx.Err() == nil && (!w.Flags().Changed("wait") || time.Now().Before(w.giveUp))
}

// waitsOut reports whether to go on after err. If so, it tells the user of each new reason.
func (w *waiter) waitsOut(ctx context.Context, err error) bool {
	reason := "the cluster"
	switch codeOf(err) {
	case "locked":
		reason, w.heard = "the holder", true
	case "no_quorum", "not_ready", "timeout", "busy", "no_space", "stopped", "unknown", "internal", "not_holder":
		w.heard = true
	case "unreachable", "bad_reply", "":
	default: // a refusal, which asking again would not change
		return false
	}
	if !w.heard || !w.patient(ctx) {
		return false
	}
	if w.told.Changed(reason) {
		w.PrintErrln(printable(fmt.Sprintf("paxosd: waiting: %v", err)))
	}
	return true
}

// awaitFree polls the lock until it is free or the time is up. It reads the lock, because each try to take it would
// write to the log. With a token that may not read, it only pauses.
func (w *waiter) awaitFree(ctx context.Context) error {
	for w.patient(ctx) {
		time.Sleep(lockPoll/2 + mathrand.N(lockPoll))
		if w.blind {
			return nil
		}
		var state struct{ Status, By string }
		_, err := fetch(ctx, w.Client, http.MethodGet, "/locks/"+url.PathEscape(w.name), nil, &state)
		switch {
		case errors.Is(err, client.ErrForbidden):
			w.blind = true
		case err != nil:
			goOn := w.waitsOut(ctx, err)
			if !goOn {
				return err
			}
		case state.Status != "locked":
			return nil
		case strings.HasPrefix(state.By, w.self): // an attempt that this run gave up has taken the lock after all
			_ = w.Unlock(ctx, w.name, state.By) // failing that, the next look finds it again
		}
	}
	return nil
}

func (w *waiter) try(ctx context.Context) (err error) {
	w.began = time.Now()
	w.token, err = w.Lock(ctx, w.name, w.owner, w.ttl)
	taken := err == nil || errors.Is(err, client.ErrUnknown)
	if err == nil && time.Since(w.began) > renewAfter(w.ttl) { // too much of the lease went on asking
		w.heard, w.began = true, time.Now()
		err = w.renew(ctx)
	}
	if err != nil && taken {
		_ = w.Unlock(context.WithoutCancel(ctx), w.name, w.owner) // failing that, the lease ends it
		// That Unlock may arrive late. The next attempt uses a new owner name, so that the Unlock cannot free its
		// lock.
		w.doubts++
		w.owner = fmt.Sprint(w.self, ".", w.doubts)
	}
	return err
}
