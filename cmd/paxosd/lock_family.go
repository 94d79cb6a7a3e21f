package main

import (
	"errors"
	"slices"
	"syscall"
	"time"
)

// A family is a command and all the processes that it has started. Its methods adopt
// and members, which find those, depend on the system.
type family struct {
	command   int                // the command's process ID, or 0 once the command has ended
	status    syscall.WaitStatus // how the command ended
	group     int                // the process group that the command started in
	ownsGroup bool               // that group has no process from outside the family
	strangers []relative         // descendants that this process had before the command
}

// A relative is one process of a family.
type relative struct {
	pid, parent, group int
	name               string
	ignoresInterrupt   bool
}

func everyProcess(relative) bool { return true }

// reap collects the children that have ended, and reports whether any process is left.
func (f *family) reap() bool {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		switch {
		case errors.Is(err, syscall.ECHILD):
			return len(f.members()) > 0
		case pid == 0:
			return true
		case pid == f.command:
			f.command, f.status = 0, status
		}
	}
}

// signalAll signals the chosen members once each. A group that the family owns is
// signalled as a whole, which also reaches a child that is being forked just then.
func (f *family) signalAll(sig syscall.Signal, chosen func(relative) bool) {
	members := slices.DeleteFunc(f.members(), func(p relative) bool { return !chosen(p) })
	inOwnGroup := func(p relative) bool { return f.ownsGroup && p.group == f.group }
	if slices.ContainsFunc(members, inOwnGroup) {
		send(-f.group, sig)
	}
	for _, p := range slices.DeleteFunc(members, inOwnGroup) {
		send(p.pid, sig)
	}
}

// send signals a process. It follows SIGTERM with SIGCONT, since a stopped process could not act on the SIGTERM.
func send(pid int, sig syscall.Signal) {
	_ = syscall.Kill(pid, sig) // it may have ended, or belong to another user
	if sig == syscall.SIGTERM {
		_ = syscall.Kill(pid, syscall.SIGCONT)
	}
}

// kill sends SIGKILL until no member is left. It repeats, to catch processes that were forked meanwhile. The pauses
// grow, because a process of another user cannot be killed, and can only be waited for.
func (f *family) kill() {
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		f.signalAll(syscall.SIGKILL, everyProcess)
		time.Sleep(pause)
		f.reap()
		if len(f.members()) == 0 {
			return
		}
	}
}
