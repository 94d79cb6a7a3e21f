package store

import (
	"bytes"
	"sync"
)

// A View is a kv.Reader of the state at one moment. It is safe for concurrent
// use. Until it is closed it holds on to that moment's memtables and files.
type View struct {
	store *Store

	mu       sync.Mutex
	iterator *iterator // nil once closed
	user     *cursor   // the cursor at whose position the iterator stands; nil if none
}

// View gives the state after the last Commit or Install.
func (s *Store) View() (*View, error) {
	v := &View{store: s}
	err := s.use(func() (err error) {
		v.iterator, err = s.iterators.take(s.db)
		return err
	})
	if err != nil {
		return nil, err
	}
	return v, nil
}

// Close releases the view. It may be called more than once.
func (v *View) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	s := v.store
	s.open.RLock()
	defer s.open.RUnlock()
	if v.iterator != nil && !s.closed {
		s.iterators.release(v.iterator)
	}
	v.iterator = nil
}

func (v *View) use(f func() error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.iterator == nil {
		return ErrClosed
	}
	return v.store.use(f)
}

// Get implements kv.Reader.
func (v *View) Get(key string) (value []byte, err error) {
	err = v.use(func() (err error) {
		v.user = nil
		if visible(key) {
			value, err = v.iterator.get(key)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return bytes.Clone(value), nil
}

// Estimate gives about the space on disk of the keys from start up to end, or 0 on an error. It
// measures the store as it is now, and not as the view has it.
func (v *View) Estimate(start, end string) (size uint64) {
	_ = v.store.try(func() (err error) {
		size, err = v.store.db.EstimateDiskUsage([]byte(start), []byte(end))
		return err
	})
	return size
}

// Scan implements kv.Reader. No lock is held during a visit, so visit may use the view, and a visit
// that is blocked on a client does not hold up Store.Close.
func (v *View) Scan(start, end string, visit func(key string, value []byte) bool) error {
	return v.scan(start, end, func(key, value []byte) bool { return visit(string(key), value) })
}

func (v *View) scan(start, end string, visit func(key, value []byte) bool) error {
	start, end = max(start, firstKey), min(end, endKey)
	c := &cursor{view: v, key: []byte(start), end: []byte(end), value: []byte{}, done: start >= end}
	for {
		if err := v.use(c.next); err != nil || c.done {
			return err
		}
		if !visit(c.key, c.value) {
			return nil
		}
	}
}

// A cursor is one scan's position, with a copy of the entry there.
type cursor struct {
	view            *View
	key, value, end []byte
	begun, done     bool
}

func (c *cursor) next() error {
	if c.done {
		return nil
	}
	iter := c.view.iterator.iter
	if c.view.user == c {
		c.done = !iter.Next()
	} else {
		if c.begun {
			c.key = append(c.key, 0) // the least key after the one visited
		}
		iter.SetBounds(c.key, c.end)
		c.view.user, c.begun, c.done = c, true, !iter.First()
	}
	if c.done {
		return iter.Error()
	}
	value, err := iter.ValueAndErr()
	c.key, c.value = append(c.key[:0], iter.Key()...), append(c.value[:0], value...)
	return err
}
