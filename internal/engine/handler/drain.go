package handler

import "time"

// handoverWait bounds how long a stopping leader waits to see its successor lead.
const handoverWait = time.Second

// drain prepares a stop. It lets the node's own requests finish, and then hands over the lead.
type drain struct {
	*shared
	clients    *clients
	leadership *leadership

	requests []*Request // for a [Drain]
	resigned bool
	until    time.Duration // the end of the wait for a successor
}

func (d *drain) onRequest(r *Request) {
	d.clients.close()
	d.requests = append(d.requests, r)
}

func (d *drain) tick() {
	if len(d.requests) == 0 {
		return
	}
	if !d.world.Quorum {
		d.clients.giveUp(ErrStopped)
	}
	if d.clients.busy() {
		return
	}
	leader := d.driver.Status().Leader
	if !d.resigned {
		successor := d.leadership.successor()
		d.driver.Resign(successor, &d.out)
		if d.resigned = true; leader == d.self && successor != "" {
			d.until = d.clock.Now + handoverWait
		}
	}
	if leader != d.self && leader != "" || d.clock.Reached(d.until) {
		d.finish()
	}
}

func (d *drain) finish() {
	d.clients.answerAll(d.requests, nil)
	d.requests = nil
}
