package socket

import (
	"errors"
	"os"
	"sync"
	"time"
)

// A deadline stands between the deadline that the server wants and the one that is armed on the socket,
// and arms the socket only when it must. The armed deadline may be too early; an operation that fails by
// it is then tried again. While an operation waits, the armed deadline is never later than the wanted one.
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

// tighten arms the wanted deadline if an operation waits and the armed deadline is too late.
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

// end reports whether the operation must be tried again, because the armed deadline was too early.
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
