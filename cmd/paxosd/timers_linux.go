package main

import (
	"runtime"
	"syscall"
	"time"
)

// timerSlack is about the precision that Go's timers have in an idle process.
const timerSlack = time.Millisecond

// relaxTimers lets the kernel end this process's sleeps up to timerSlack late. While
// any thread is in a system call, as a busy node's acceptor mostly is, the Go runtime
// wakes every 20 µs to look at it, and that takes up to a third of a node's CPU time.
// No message or sync waits for a timer.
func relaxTimers() {
	// With one processor, nothing else runs during a sync until the runtime has looked.
	if runtime.GOMAXPROCS(0) > 1 {
		// It is refused in a build with cgo, which is then only slower.
		_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
	}
}
