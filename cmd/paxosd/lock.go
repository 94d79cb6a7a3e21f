package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"paxosd/client"
)

// The statuses of lock itself stay clear of those that commands commonly use.
const (
	exitNotLocked  = 75
	exitLockLost   = 76
	exitCannotExec = 127
)

const (
	minLockTTL = time.Second
	// lockPoll is the mean time between looks at a lock that another holds.
	lockPoll = 200 * time.Millisecond
)

// A lease is a lock as its holder sees it. The cluster starts the lease's time
// after the request was sent, so by counting from before that, the holder sees
// it end first. It renews after a quarter of the time, gives up after three,
// and leaves the last quarter for the command to stop.
type lease struct {
	*session
	name, owner string
	ttl, wait   time.Duration
	token       uint64
	began       time.Time
	blind       bool // the client token may not read the lock
}

func lockCommand() *cobra.Command {
	var l lease
	cmd := &cobra.Command{
		Use:   "lock NAME [flags] -- COMMAND [ARG...]",
		Short: "Hold a lock while a command runs",
		Long: `Take a lock, run a command, and free the lock. The lease is renewed meanwhile; if that
fails, the command gets SIGTERM, and SIGKILL by the time that the lease could end.
The command finds its fencing token in PAXOSD_LOCK_TOKEN.

The exit status is the command's, or 75 if the lock was not taken, or 76 if it was lost.`,
		Example: "  paxosd lock deploy --wait 1m -- ./deploy.sh production",
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 || args[0] == "" {
				return usagef("give the lock's NAME, then --, then a command; usage: %s", cmd.UseLine())
			}
			return nil
		},
	}
	cmd.Flags().DurationVar(&l.ttl, "ttl", 15*time.Second, "how long the lock outlasts this process if that dies")
	cmd.Flags().DurationVar(&l.wait, "wait", 0, "how long to wait for another holder; 0 tries once (default: for ever)")
	cmd.Flags().StringVar(&l.owner, "owner", "", "a `NAME` that others see while they wait (default: host and process)")
	return clientCommand(cmd, func(ctx context.Context, s *session, args []string) error {
		l.session, l.name = s, args[0]
		return l.run(ctx, args[1:])
	})
}

func (l *lease) run(ctx context.Context, command []string) error {
	if l.ttl < minLockTTL {
		return usagef("--ttl must be at least %s", minLockTTL)
	}
	if l.wait < 0 {
		return usagef("--wait cannot be negative")
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return &exitError{exitCannotExec, err}
	}
	// Whoever gives an owner's name can renew its lock, so no two runs share one.
	host, _ := os.Hostname()
	l.owner = cmp.Or(l.owner, fmt.Sprint(host, "/", os.Getpid())) + "/" + rand.Text()[:8]

	if err := l.acquire(ctx); err != nil {
		return &exitError{exitNotLocked, fmt.Errorf("the command did not run: %w", err)}
	}
	if ctx.Err() != nil {
		return l.release(&exitError{exitNotLocked, errors.New("the command did not run: interrupted")})
	}
	// From here on a signal is for the command, and the lease lasts as long as that does.
	holding, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	lost := make(chan loss, 1)
	go func() { lost <- l.keep(holding) }()
	err := supervise(command, []string{"PAXOSD_LOCK_NAME=" + l.name, fmt.Sprint("PAXOSD_LOCK_TOKEN=", l.token)}, lost)
	cancel()
	if exit, ok := errors.AsType[*exitError](err); ok && exit.status == exitLockLost && exit.err != nil {
		return err
	}
	return l.release(err)
}

// release frees the lock after a command that ended with result.
func (l *lease) release(result error) error {
	err := l.Unlock(context.Background(), l.name, l.owner)
	switch {
	case codeOf(err) == "not_holder":
		return &exitError{exitLockLost, fmt.Errorf("the lock was lost before the command ended: %w", err)}
	case err != nil:
		warnf(l.Command, "the lock will free itself within %s, since unlocking failed: %v", l.ttl, err)
	}
	return result
}

func (l *lease) acquire(ctx context.Context) error {
	giveUp := time.Now().Add(l.wait)
	patient := func() bool { return ctx.Err() == nil && (!l.Flags().Changed("wait") || time.Now().Before(giveUp)) }
	for told := false; ; told = true {
		err := l.try(ctx)
		if codeOf(err) != "locked" || !patient() {
			return err
		}
		if !told {
			l.PrintErrln(printable(fmt.Sprintf("paxosd: waiting: %v", err)))
		}
		if err := l.awaitFree(ctx, patient); err != nil {
			return err
		}
	}
}

// awaitFree looks at the lock, which writes nothing to the log as asking again would.
// With a token that may not read, it only pauses.
func (l *lease) awaitFree(ctx context.Context, patient func() bool) error {
	for state := (struct{ Status string }{"locked"}); state.Status == "locked" && patient(); {
		time.Sleep(lockPoll/2 + mathrand.N(lockPoll))
		if l.blind {
			return nil
		}
		_, err := fetch(ctx, l.Client, http.MethodGet, "/locks/"+url.PathEscape(l.name), nil, &state)
		if l.blind = errors.Is(err, client.ErrForbidden); err != nil && !l.blind {
			return err
		}
	}
	return nil
}

func (l *lease) try(ctx context.Context) (err error) {
	l.began = time.Now()
	l.token, err = l.Lock(ctx, l.name, l.owner, l.ttl)
	taken := err == nil || errors.Is(err, client.ErrUnknown)
	if err == nil && time.Since(l.began) > l.ttl/4 { // too much of the lease went on asking
		l.began = time.Now()
		err = l.renew(ctx)
	}
	if err != nil && taken {
		_ = l.Unlock(context.WithoutCancel(ctx), l.name, l.owner) // failing that, the lease ends it
	}
	return err
}

// renew keeps trying for as long as the lease that began at l.began allows.
func (l *lease) renew(ctx context.Context) error {
	ctx, cancel := context.WithDeadline(ctx, l.began.Add(l.ttl*3/4))
	defer cancel()
	err := errors.New("this process was paused for most of the lease")
	for ctx.Err() == nil {
		asked := time.Now()
		failure := l.Renew(ctx, l.name, l.owner)
		if failure == nil {
			if codeOf(err) != "" {
				warnf(l.Command, "the lease was renewed late: %v", err)
			}
			l.began = asked
			return nil
		}
		if codeOf(failure) == "not_holder" {
			return failure
		}
		if codeOf(err) == "" || ctx.Err() == nil {
			err = failure
		}
		time.Sleep(min(l.ttl/50, lockPoll))
	}
	return err
}

// A loss is the end of a lease.
type loss struct {
	err error
	by  time.Time // when the command must be gone
}

// keep renews the lease until that fails or ctx ends.
func (l *lease) keep(ctx context.Context) loss {
	for {
		select {
		case <-ctx.Done():
			return loss{}
		case <-time.After(time.Until(l.began.Add(l.ttl / 4))):
		}
		if err := l.renew(ctx); err != nil {
			left := min(time.Until(l.began.Add(l.ttl)), l.ttl/4)
			return loss{fmt.Errorf("lost the lock, and stopped the command: %w", err), time.Now().Add(left)}
		}
	}
}
