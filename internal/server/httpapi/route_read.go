package httpapi

import (
	"time"

	"paxosd/rsm"
	"paxosd/rsm/list"
)

// fixSince turns a since that was given as an age into a log time, so that the start does not move while the call
// waits. It also refuses since below format 2.
func (c *call) fixSince() error {
	q := &c.query
	if q.given&paramSince == 0 {
		return nil
	}
	if q.relative {
		q.since = c.api.node.Time().Add(-q.age)
	}
	return c.api.needFormat(2, "since")
}

// locate gives the indexes that the query asks for, and the list's length.
func (c *call) locate(view rsm.View) (from, to, length uint64, err error) {
	info, s, kept := list.Stat(view, c.name), c.query.span, true
	if s.given&paramSince != 0 {
		s.given |= paramFrom
		s.from, kept = list.Since(view, c.name, c.query.since)
	}
	var gap bool
	s.from, gap = info.Seek(s.from)
	if gap && s.given&paramFrom != 0 || !kept {
		err = errTrimmed(info.First)
	}
	from, to = s.of(info.First, info.Length)
	return from, to, info.Length, err
}

func (c *call) list() error {
	if err := c.fixSince(); err != nil {
		return err
	}
	var next, to uint64
	var atEnd bool
	begin := func(view rsm.View) error {
		c.api.beginRead()
		defer c.api.endRead()
		from, end, length, err := c.locate(view)
		if err != nil {
			return err
		}
		c.out = append(c.out[:0], '{')
		c.bounds(from, length)
		c.text(`,"list":[`)
		to, atEnd = end, from >= length
		next, err = c.fill(view, c.name, from, to, asElement)
		return err
	}
	var err error
	if c.query.wait == 0 {
		err = c.read(begin)
	} else {
		err = c.poll(begin, &atEnd)
	}
	if err != nil {
		return err
	}
	err = c.closeList(c.name, next, to)
	c.text("\n")
	return err
}

// bounds adds the fields "from" and "length".
func (c *call) bounds(from, length uint64) {
	c.number(`"from":`, from)
	c.number(`,"length":`, length)
}

// poll repeats read each time the list changes, until read clears *atEnd or the wait is over. Only the first read
// asks a quorum. The later reads are local, and still linearizable, since this node's state only moves forward.
func (c *call) poll(read func(rsm.View) error, atEnd *bool) error {
	w, err := c.subscribe()
	if err != nil {
		return err
	}
	defer w.close()
	over := time.NewTimer(c.query.wait)
	defer over.Stop()
	err = c.read(read)
	for err == nil && *atEnd {
		var woken wakeUp
		woken, err = w.await(over.C)
		switch {
		case err != nil || woken == timeIsUp:
			return err
		case woken == listChanged:
			err = c.api.node.ReadLocal(read)
		}
	}
	return err
}
