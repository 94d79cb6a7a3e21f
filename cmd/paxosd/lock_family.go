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
	command   int                // its process ID, or 0 once it has ended
	status    syscall.WaitStatus // how it ended
	group     int                // the process group that it started in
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

// send signals a process. One that is stopped is woken for SIGTERM, or it could not act on that.
func send(pid int, sig syscall.Signal) {
	_ = syscall.Kill(pid, sig) // it may have ended, or belong to another user
	if sig == syscall.SIGTERM {
		_ = syscall.Kill(pid, syscall.SIGCONT)
	}
}

// kill returns when no member is left. It goes round again for those that were forked
// meanwhile, and more slowly each time, since it can only wait for another user's.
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
