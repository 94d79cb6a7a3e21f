package main

import (
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"
	"time"
)

// A child is paxosd lock's handle on the command that runs under the lock. The command's parent is a keeper process,
// which lock_keeper.go describes, and all that happens to the command goes through the keeper.
type child struct {
	keeper  *exec.Cmd
	line    *os.File // the socket to the keeper
	orders  *gob.Encoder
	witness *witness // nil unless the command shares this process's group
	family  family
}

// startChild starts a keeper, and has it run the command. began and ttl describe the lease.
func startChild(command, env []string, began time.Time, ttl time.Duration) (*child, error) {
	// Only a terminal's foreground group can read the keyboard, and a shell moves
	// whole groups with fg and bg. So at a terminal the command stays in this group.
	j := job{Command: command, SharesGroup: hasTerminal(), Began: onSharedClock(began), TTL: ttl}
	c := new(child)
	if j.SharesGroup {
		c.witness = startWitness()
	}
	// If the keeper is killed, the command's processes become children of this process, which then ends them.
	err := c.family.adopt()
	if err == nil {
		err = c.startKeeper(env, j.SharesGroup)
	}
	if err != nil {
		c.witness.dismiss()
		return nil, fmt.Errorf("cannot watch over the command: %w", err)
	}
	_ = c.orders.Encode(j) // if the keeper has died, supervise will see that
	return c, nil
}

func (c *child) startKeeper(env []string, sharesGroup bool) error {
	program, err := ownProgram()
	if err != nil {
		return err
	}
	// The keeper inherits its end of the socket under the descriptor number that it has here. ExtraFiles would make
	// it descriptor 3, which the user may have opened for the command.
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(ends[1])
	syscall.CloseOnExec(ends[0])
	c.line = os.NewFile(uintptr(ends[0]), "keeper")
	c.orders = gob.NewEncoder(c.line)
	c.keeper = &exec.Cmd{
		Path: program, Args: []string{"paxosd", keeperArgument, strconv.Itoa(ends[1])}, Env: append(os.Environ(), env...),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{Setsid: !sharesGroup},
	}
	return c.keeper.Start()
}

// hasTerminal reports whether the command could use a terminal. A password prompt
// opens /dev/tty, wherever standard input comes from.
func hasTerminal() bool {
	tty, err := os.OpenFile("/dev/tty", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return isTerminal(os.Stdin)
	}
	_ = tty.Close()
	return true
}

// tell sends the keeper an order, and SIGCONT in case something has stopped the keeper. Any goroutine may call it.
func (c *child) tell(o order) {
	_ = c.orders.Encode(o) // if the keeper has died, supervise will see that
	_ = c.keeper.Process.Signal(syscall.SIGCONT)
}

// supervise passes signals on until all the command's processes have ended, and gives the
// keeper's last report. It calls lingering if processes outlive the command for a while.
func (c *child) supervise(signals <-chan os.Signal, lingering func(processes string)) keeperReport {
	defer c.line.Close()
	defer c.witness.dismiss()
	last := make(chan keeperReport)
	go func() { last <- c.awaitKeeper(lingering) }()
	for {
		select {
		case received := <-signals:
			sig := received.(syscall.Signal)
			toGroup := c.witness.got(sig)
			c.tell(order{Signal: sig, GroupHasIt: toGroup})
		case r := <-last:
			if r.KeeperDied {
				c.family.kill()
			}
			return r
		}
	}
}

func (c *child) awaitKeeper(lingering func(processes string)) keeperReport {
	reports := gob.NewDecoder(c.line)
	for {
		var r keeperReport
		err := reports.Decode(&r)
		if err == nil && r.Lingering != "" {
			lingering(r.Lingering)
			continue
		}
		_ = c.keeper.Wait() // ProcessState tells
		if err != nil {
			return keeperReport{KeeperDied: true, Status: c.keeper.ProcessState.Sys().(syscall.WaitStatus)}
		}
		return r
	}
}

// exit gives the error that carries the status which a shell would show.
func (r keeperReport) exit() error {
	status := r.Status.ExitStatus()
	if r.Status.Signaled() {
		status = 128 + int(r.Status.Signal())
	}
	switch {
	case r.CannotStart != "":
		return &exitError{exitCannotExec, errors.New(r.CannotStart)}
	case r.KeeperDied:
		return &exitError{max(status, exitFailure), errors.New("the process that watched over the command has died")}
	case status != 0:
		return &exitError{status: status}
	}
	return nil
}

// catchSignals catches the signals that are meant for the command.
func catchSignals() chan os.Signal {
	const highest = 64
	signals := make(chan os.Signal, highest)
	for sig := syscall.Signal(1); sig <= highest; sig++ {
		switch sig {
		case syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU, syscall.SIGCONT: // not caught, since a shell must see its job stop
		case syscall.SIGCHLD, syscall.SIGPIPE, syscall.SIGURG, syscall.SIGPROF: // these are about this process
		default:
			if !signal.Ignored(sig) { // a signal that nohup has ignored stays ignored
				signal.Notify(signals, sig)
			}
		}
	}
	return signals
}
