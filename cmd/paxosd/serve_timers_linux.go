package main

import (
	"runtime"
	"syscall"
	"time"
)

// timerSlack is small beside every timeout. More of it begins to show in the slowest requests.
const timerSlack = 2 * time.Millisecond

// relaxTimers lets the kernel end this process's sleeps up to timerSlack late. While
// any thread is in a system call, as a busy node's acceptor mostly is, the Go runtime
// wakes every 20 µs to look at it, and each wake costs a context switch.
// It adds 10 to 23% to the rate.
func relaxTimers() {
	// With one processor, nothing else runs during a sync until the runtime has looked.
	if runtime.GOMAXPROCS(0) > 1 {
		// It is refused in a build with cgo, which is then only slower.
		_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
	}
}
