package main

import (
	"encoding/gob"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// keeperArgument makes paxosd a keeper. The next argument is the number of its socket.
const keeperArgument = "--keep-command"

const (
	// lingerNotice is how long processes may outlive the command before the user is told.
	lingerNotice = time.Second
	// lingerPoll is how often the keeper checks on such processes, since not every system sends SIGCHLD for all of
	// them.
	lingerPoll = 100 * time.Millisecond
)

// A keeper is the process between paxosd lock and the command:
//
//	paxosd lock ── keeper ── the command ── whatever that starts
//
// The command must not outlive the lease, even if paxosd lock is stopped or killed. So a second process
// watches over it. paxosd lock renews the lease, and tells the keeper each time. The keeper ends the
// command's processes when the renewals stop coming. The keeper has a session of its own, out of reach
// of the terminal and of signals to the job. It uses no network and prints nothing.
type keeper struct {
	job
	family
	reports     *gob.Encoder
	interrupted bool // the command has had SIGINT or SIGQUIT
}

// A job is the first message to a keeper.
type job struct {
	Command     []string
	SharesGroup bool          // the command stays in the process group of paxosd lock
	Began       time.Duration // when the lease last began, on the shared clock
	TTL         time.Duration
}

// An order is any later message to a keeper: a renewal, a signal to pass on, or Kill.
type order struct {
	Began time.Duration // the lease was renewed at this time, on the shared clock

	Signal     syscall.Signal // a signal to pass on to the command
	GroupHasIt bool           // the process group that the command started in has had Signal already

	Kill bool // the lock is lost, so kill the command at once
}

// A keeperReport is a message from a keeper. A report without Lingering is the last, and means that no process of
// the command is left.
type keeperReport struct {
	Lingering   string // names the processes that have outlived the command
	Status      syscall.WaitStatus
	CannotStart string
	Lost        bool // the command was ended, or not started, for want of a lease
	KeeperDied  bool // the keeper died, so paxosd lock made this report itself; Status is the keeper's
}

// sharedClock reads a monotonic clock that, unlike Go's, is the same in both processes. The processes send each
// other times and not durations, since a duration would be wrong if either process paused.
func sharedClock() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // it fails only for a clock that does not exist
	return time.Duration(now.Nano())
}

// onSharedClock gives the shared clock's time of a moment. A pause between the two readings makes the result
// earlier. That is safe, since the keeper then ends the lease sooner.
func onSharedClock(moment time.Time) time.Duration {
	now := sharedClock()
	return now - time.Since(moment)
}

// runKeeper is the whole life of a keeper.
func runKeeper(socket string) error {
	runtime.LockOSThread() // dieWithParent fires when the thread that started the command ends
	fd, err := strconv.Atoi(socket)
	if err == nil {
		_, err = syscall.Getsockname(fd)
	}
	if err != nil {
		return usagef("%s is only for paxosd lock to use", keeperArgument)
	}
	syscall.CloseOnExec(fd)
	line := os.NewFile(uintptr(fd), "paxosd lock")
	messages := gob.NewDecoder(line)
	k := keeper{reports: gob.NewEncoder(line)}
	err = messages.Decode(&k.job)
	if err != nil {
		return nil // paxosd lock has died, and nothing was started
	}
	_ = k.reports.Encode(k.run(readOrders(messages))) // paxosd lock may have died
	return nil
}

// readOrders gives the orders as they come. The death of paxosd lock is an order to kill.
func readOrders(messages *gob.Decoder) <-chan order {
	orders := make(chan order)
	go func() {
		for {
			var o order
			err := messages.Decode(&o)
			if err != nil {
				orders <- order{Kill: true}
				return
			}
			orders <- o
		}
	}()
	return orders
}

func (k *keeper) run(orders <-chan order) keeperReport {
	exits := make(chan os.Signal, 1)
	signal.Notify(exits, syscall.SIGCHLD)
	if sharedClock() >= k.Began+giveUpAfter(k.TTL) {
		return keeperReport{Lost: true}
	}
	err := k.start()
	if err != nil {
		return keeperReport{CannotStart: err.Error()}
	}

	lost := false
	deadline := time.NewTimer(k.until(giveUpAfter))
	var notice, poll <-chan time.Time
	for k.reap() {
		if k.command == 0 && poll == nil { // the command has just ended, and has left processes
			notice, poll = time.After(lingerNotice), time.Tick(lingerPoll)
			if k.interrupted && k.status != 0 {
				k.finishInterrupt()
			}
		}
		select {
		case <-exits:
		case <-poll:
		case <-notice:
			k.reportLingering()
		case <-deadline.C:
			if lost {
				k.kill()
				break
			}
			lost = true
			k.signalAll(syscall.SIGTERM, everyProcess)
			deadline.Reset(k.until(killAfter))
		case o := <-orders:
			switch {
			case o.Kill:
				lost = true
				k.kill()
			case o.Signal != 0:
				k.pass(o.Signal, o.GroupHasIt)
			case !lost:
				k.Began = o.Began
				deadline.Reset(k.until(giveUpAfter))
			}
		}
	}
	return keeperReport{Status: k.status, Lost: lost}
}

// until gives the time that is left before a point in the lease: giveUpAfter or killAfter.
func (k *keeper) until(point func(ttl time.Duration) time.Duration) time.Duration {
	return k.Began + point(k.TTL) - sharedClock()
}

func (k *keeper) start() error {
	nameKeeper()
	err := k.adopt()
	if err != nil {
		return fmt.Errorf("cannot watch over the command: %w", err)
	}
	command := exec.Command(k.Command[0], k.Command[1:]...)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: !k.SharesGroup}
	dieWithParent(command.SysProcAttr)

	// The keeper must not act on signals itself. It catches and drops them instead of ignoring them, because the
	// command would inherit an ignored signal.
	signal.Notify(catchSignals(), syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	err = command.Start()
	if err != nil {
		return err
	}
	k.command, k.group, k.ownsGroup = command.Process.Pid, command.Process.Pid, !k.SharesGroup
	if k.SharesGroup { // the command has inherited the group and the terminal, so the keeper can leave them
		k.group = syscall.Getpgrp()
		_, _ = syscall.Setsid() // it fails only for the leader of a group
	}
	return nil
}

// pass hands on a signal that paxosd lock has received.
func (k *keeper) pass(sig syscall.Signal, groupHasIt bool) {
	group := k.commandGroup()
	commandHasIt := groupHasIt && group == k.group
	switch sig {
	case syscall.SIGTERM, syscall.SIGHUP:
		k.signalAll(sig, func(p relative) bool { return !groupHasIt || p.group != k.group })
	case syscall.SIGINT, syscall.SIGQUIT:
		// A program that runs others in groups of their own, as sudo does, passes Ctrl-C on itself.
		k.signalAll(sig, func(p relative) bool { return !commandHasIt && p.group == group })
		k.interrupted = true
		if k.command == 0 {
			k.finishInterrupt()
		}
	default: // other signals go to the command alone, since they would kill children that do not expect them
		if k.command != 0 && !commandHasIt {
			_ = syscall.Kill(k.command, sig)
		}
	}
}

// commandGroup gives the command's present process group. Some commands, such as timeout, move to a new group.
func (k *keeper) commandGroup() int {
	group, err := syscall.Getpgid(k.command)
	if k.command == 0 || err != nil {
		return k.group
	}
	return group
}

// finishInterrupt sends SIGTERM to the processes that an interrupted command has left, if the interrupt could not
// reach them. A script's background jobs ignore Ctrl-C, and would hold the lock for as long as they run.
func (k *keeper) finishInterrupt() {
	for _, p := range k.members() {
		if p.ignoresInterrupt || p.group != k.group {
			send(p.pid, syscall.SIGTERM)
		}
	}
}

func (k *keeper) reportLingering() {
	members := k.members()
	if len(members) == 0 {
		return
	}
	text := fmt.Sprintf("%s (%d)", members[0].name, members[0].pid)
	if len(members) > 1 {
		text += fmt.Sprintf(" and %d more", len(members)-1)
	}
	_ = k.reports.Encode(keeperReport{Lingering: text}) // if paxosd lock has died, an order will say so
}
