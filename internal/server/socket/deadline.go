package socket

import (
	"errors"
	"os"
	"sync"
	"time"
)

// A deadline moves the socket's own only when it must. That one may be too early,
// and what fails by it is tried again. It is never too late while anything waits.
type deadline struct {
	arm func(time.Time) error

	mu            sync.Mutex
	wanted, armed time.Time // zero for none
	waiting       int
}

func (d *deadline) set(t time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wanted = t
	return d.tighten()
}

func (d *deadline) tighten() error {
	if d.waiting == 0 || d.wanted.IsZero() || !d.armed.IsZero() && !d.wanted.Before(d.armed) {
		return nil
	}
	d.armed = d.wanted
	return d.arm(d.armed)
}

// within runs op until it ends, or the wanted deadline has passed.
func (d *deadline) within(op func() error) error {
	for {
		d.begin()
		err := op()
		again := d.end(err)
		if !again {
			return err
		}
	}
}

// begin and end ignore an error from arm. It means that the socket is closed,
// which the operation will report.
func (d *deadline) begin() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.waiting++
	_ = d.tighten()
}

func (d *deadline) end(err error) (again bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.waiting--
	if !errors.Is(err, os.ErrDeadlineExceeded) || !d.wanted.IsZero() && !time.Now().Before(d.wanted) {
		return false
	}
	d.armed = d.wanted
	_ = d.arm(d.armed)
	return true
}
