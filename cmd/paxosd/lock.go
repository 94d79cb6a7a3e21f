package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// The exit statuses of paxosd lock itself. 75 and 76 avoid the statuses that commands commonly use, and 127 is a
// shell's status for a command that cannot run.
const (
	exitNotLocked  = 75
	exitLockLost   = 76
	exitCannotExec = 127
)

const minLockTTL = time.Second

// The points in a lease at which its holder renews it, gives up and sends SIGTERM, and
// sends SIGKILL. The rest of the lease is for the processes to die in.
func renewAfter(ttl time.Duration) time.Duration  { return ttl / 4 }
func giveUpAfter(ttl time.Duration) time.Duration { return ttl / 4 * 3 }
func killAfter(ttl time.Duration) time.Duration   { return ttl / 10 * 9 }

var errPaused = errors.New("this process was paused for most of the lease")

// A lease is a lock as its holder sees it. The holder counts the lease from before it sent the request, and the
// cluster counts from some time after that. So the holder always sees the lease end first.
type lease struct {
	*session
	name, owner string
	ttl, wait   time.Duration
	token       uint64
	began       time.Time
}

func lockCommand() *cobra.Command {
	var l lease
	cmd := &cobra.Command{
		Use:   "lock NAME [flags] -- COMMAND [ARG...]",
		Short: "Hold a lock while a command runs",
		Long: `Take a lock, run a command, and free the lock when the command and all that it started
have ended. The lease is renewed meanwhile; if that fails, they get SIGTERM, and SIGKILL
before the lease could end.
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
	cmd.Flags().DurationVar(&l.wait, "wait", 0, "how long to wait for another holder, or through an outage; 0 tries once (default: for ever)")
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
	host, _ := os.Hostname()
	l.owner = cmp.Or(l.owner, fmt.Sprint(host, "/", os.Getpid()))

	// If standard error is a closed or full pipe, a message must neither end this process nor delay a renewal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	messages := newBacklog(l.ErrOrStderr())
	defer messages.flush()
	l.SetErr(messages)

	if err := l.acquire(ctx); err != nil {
		return &exitError{exitNotLocked, fmt.Errorf("the command did not run: %w", err)}
	}
	// From here on, signals are passed to the command, and the lease is kept for as long as the command runs.
	signals := catchSignals()
	if ctx.Err() != nil {
		return l.release(&exitError{exitNotLocked, errors.New("the command did not run: interrupted")})
	}
	return l.hold(command, signals)
}

// hold runs the command under the lock that was just taken, and then frees the lock.
func (l *lease) hold(command []string, signals chan os.Signal) error {
	c, err := startChild(command, []string{"PAXOSD_LOCK_NAME=" + l.name, fmt.Sprint("PAXOSD_LOCK_TOKEN=", l.token)}, l.began, l.ttl)
	if err != nil {
		return l.release(&exitError{exitCannotExec, err})
	}
	holding, cancel := context.WithCancel(context.Background())
	failure := make(chan error)
	go func() { failure <- l.keep(holding, c) }()
	report := c.supervise(signals, func(processes string) {
		l.PrintErrln(printable("paxosd: the command has ended; keeping the lock for what it left running: " + processes))
	})
	signal.Stop(signals)
	cancel()
	err = <-failure
	if report.Lost {
		return &exitError{exitLockLost, fmt.Errorf("lost the lock, and stopped the command: %w", cmp.Or(err, errPaused))}
	}
	return l.release(report.exit())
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

// renew tries to renew the lease until it succeeds, the lock is lost, or the lease reaches giveUpAfter.
func (l *lease) renew(ctx context.Context) error {
	ctx, cancel := context.WithDeadline(ctx, l.began.Add(giveUpAfter(l.ttl)))
	defer cancel()
	err := errPaused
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

// keep renews the lease until a renewal fails or ctx ends, and tells the keeper the outcome of each renewal.
func (l *lease) keep(ctx context.Context, c *child) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Until(l.began.Add(renewAfter(l.ttl)))):
		}
		err := l.renew(ctx)
		// Once the lock is known to be lost, another owner may hold it, so the command gets no time to clean up.
		// After any other failure, the keeper ends the command as the lease runs out.
		c.tell(order{Began: onSharedClock(l.began), Kill: codeOf(err) == "not_holder"})
		if err != nil {
			return err
		}
	}
}

// A backlog is a writer that never blocks. A goroutine passes its messages on, and it drops a message if too many
// are waiting.
type backlog struct {
	messages chan []byte // nil ends the goroutine
	flushed  chan struct{}
}

func newBacklog(w io.Writer) backlog {
	const most = 64
	b := backlog{make(chan []byte, most), make(chan struct{})}
	go func() {
		defer close(b.flushed)
		for message := <-b.messages; message != nil; message = <-b.messages {
			_, _ = w.Write(message) // there is nowhere left to report to
		}
	}()
	return b
}

func (b backlog) Write(message []byte) (int, error) {
	select {
	case b.messages <- slices.Clone(message):
	default:
	}
	return len(message), nil
}

// flush waits until the messages so far are written. Later ones are lost.
func (b backlog) flush() {
	b.messages <- nil
	<-b.flushed
}
