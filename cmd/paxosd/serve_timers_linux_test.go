//go:build !cgo

package main

import (
	"runtime"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestThreadsThatAlreadyRunGetTheTimerSlackToo(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	locked, relaxed := make(chan struct{}), make(chan struct{})
	var other sync.WaitGroup
	other.Go(func() {
		runtime.LockOSThread()
		close(locked)
		<-relaxed
		if slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0); time.Duration(slack) != timerSlack {
			t.Errorf("the slack is %v: %v", time.Duration(slack), err)
		}
	})
	<-locked
	relaxTimers()
	close(relaxed)
	other.Wait()
}
