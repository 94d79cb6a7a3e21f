package main

import (
	"io"
	"os/exec"
	"syscall"
	"time"
)

// witnessMemory is how long after its death a witness still counts as evidence. A witness that died earlier was
// killed separately, and says nothing about a signal that comes now.
const witnessMemory = time.Second

// A witness tells whether a signal was sent to this whole process group, as Ctrl-C and
// "kill %1" are. A command in the group has such a signal already, and many programs
// take a second one as an order to quit without cleaning up.
//
// Go does not tell who sent a signal. So the witness is an idle cat in the same group,
// which dies of the signal if it gets it too. With a nil witness, or on a machine
// that has no cat, every signal counts as sent to this process alone.
type witness struct {
	cat   *exec.Cmd // nil unless it runs
	input io.Closer
	ended chan time.Time
}

func startWitness() *witness {
	cat := exec.Command("cat")
	cat.Dir = "/" // its core file must not replace the command's
	input, err := cat.StdinPipe()
	if err == nil {
		err = cat.Start()
	}
	if err != nil {
		return new(witness)
	}
	ended := make(chan time.Time, 1)
	go func() {
		_ = cat.Wait() // ProcessState tells, unless family.kill has reaped it
		ended <- time.Now()
	}()
	return &witness{cat, input, ended}
}

// got reports whether the witness has had sig too, and starts the next witness.
func (w *witness) got(sig syscall.Signal) bool {
	if w == nil || sig == syscall.SIGWINCH { // nothing dies of that, and a second one does no harm
		return false
	}
	old, now := *w, time.Now()
	*w = *startWitness()
	status, ended := old.dismiss()
	return status.Signaled() && status.Signal() == sig && now.Sub(ended) < witnessMemory
}

// dismiss ends the witness, and tells how and when it ended.
func (w *witness) dismiss() (status syscall.WaitStatus, ended time.Time) {
	if w == nil || w.cat == nil {
		return status, ended
	}
	_ = w.input.Close()
	_ = w.cat.Process.Signal(syscall.SIGCONT)
	ended = <-w.ended
	if w.cat.ProcessState != nil {
		status = w.cat.ProcessState.Sys().(syscall.WaitStatus)
	}
	return status, ended
}
