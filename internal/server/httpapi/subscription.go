package httpapi

import (
	"time"

	"paxosd/rsm/list"
)

// A subscription waits for changes of one list, for a watch or a long poll.
type subscription struct {
	api       *API
	call      *call
	changed   <-chan struct{}
	stop      func()
	heartbeat *time.Ticker
}

var errStopping = stopped.errorf("this node is stopping; try another")

func (c *call) subscribe() (*subscription, error) {
	a := c.api
	if a.closed.Err() != nil {
		return nil, errStopping
	}
	if !a.watchers.tryTake(1, a.limits.watchers) {
		return nil, busy.errorf("this node already has %d watchers; try another node", a.limits.watchers)
	}
	s := &subscription{api: a, call: c, heartbeat: time.NewTicker(a.limits.heartbeat)}
	s.changed, s.stop = a.node.Watch(list.Key(c.name))
	return s, nil
}

func (s *subscription) close() {
	s.stop()
	s.heartbeat.Stop()
	s.api.watchers.release(1)
}

type wakeUp int

const (
	listChanged wakeUp = iota
	stillAlive
	timeIsUp
)

// await waits for the list to change, for the next heartbeat, or for over. It gives an error if the client has gone
// or lost its rights, or if the node is stopping. It also gives one if the node is not ready, because a node that is
// cut off would otherwise keep its watchers waiting for ever.
func (s *subscription) await(over <-chan time.Time) (wakeUp, error) {
	c, woken := s.call, timeIsUp
	select {
	case <-s.changed:
		return listChanged, nil
	case <-s.heartbeat.C:
		woken = stillAlive
	case <-over:
	case <-c.r.Context().Done():
		return 0, timedOut.errorf("the client has hung up")
	case <-c.api.node.Done():
		return 0, errStopping
	case <-c.api.closed.Done():
		return 0, errStopping
	}
	if err := c.stillAllowed(); err != nil || c.query.local {
		return woken, err
	}
	return woken, c.api.node.Status().Waiting
}
