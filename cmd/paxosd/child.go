package main

import (
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

// supervise runs a command until it ends or the lease is lost. Its error
// carries the exit status.
func supervise(command, env []string, lost <-chan loss) error {
	runtime.LockOSThread() // Linux ties the child to the thread that started it
	defer runtime.UnlockOSThread()

	// Signals that would end this process are for the command, which must not
	// outlive the lease. What nohup has ignored stays so.
	signals := make(chan os.Signal, 4)
	for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT} {
		if !signal.Ignored(sig) {
			signal.Notify(signals, sig)
		}
	}
	defer signal.Stop(signals)

	// In a group of its own, whatever the command starts is stopped with it. But
	// only the terminal's group can read the keyboard.
	grouped := !isTerminal(os.Stdin)
	child := exec.Command(command[0], command[1:]...)
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
	child.Env = append(os.Environ(), env...)
	child.SysProcAttr = &syscall.SysProcAttr{Setpgid: grouped}
	dieWithParent(child.SysProcAttr)
	if err := child.Start(); err != nil {
		return &exitError{exitCannotExec, err}
	}
	send := func(sig syscall.Signal) {
		if grouped {
			_ = syscall.Kill(-child.Process.Pid, sig)
		} else {
			_ = child.Process.Signal(sig)
		}
	}
	ended := make(chan struct{})
	go func() {
		_ = child.Wait() // ProcessState tells
		close(ended)
	}()
	for {
		select {
		case sig := <-signals:
			if grouped || (sig != syscall.SIGINT && sig != syscall.SIGQUIT) { // else the terminal has sent it
				send(sig.(syscall.Signal))
			}
		case l := <-lost:
			send(syscall.SIGTERM)
			select {
			case <-ended:
			case <-time.After(time.Until(l.by)):
			}
			send(syscall.SIGKILL)
			<-ended
			return &exitError{exitLockLost, l.err}
		case <-ended:
			return exitLike(child.ProcessState.Sys().(syscall.WaitStatus))
		}
	}
}

// exitLike gives the status that a shell would.
func exitLike(status syscall.WaitStatus) error {
	switch {
	case status.Signaled():
		return &exitError{status: 128 + int(status.Signal())}
	case status.ExitStatus() != 0:
		return &exitError{status: status.ExitStatus()}
	}
	return nil
}
