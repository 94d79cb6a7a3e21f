package node

import (
	"sync"

	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/kv"
)

// Watch gives a channel that gets a signal after a slot has set or deleted key. A [Node.ReadLocal]
// after the signal sees the change. Signals that are not received merge into one, and a signal may
// come with no change, as after a snapshot. A signal also comes when the node has stopped, and
// reads then fail. To miss nothing, call Watch before reading. stop ends the watch.
func (n *Node) Watch(key string) (changed <-chan struct{}, stop func()) {
	return n.watches.add(replica.StoreKey(key))
}

// watches holds the channel of each [Node.Watch], by its key in the store.
type watches struct {
	mu    sync.Mutex
	byKey map[string]map[chan struct{}]struct{}
}

func (ws *watches) add(key string) (<-chan struct{}, func()) {
	signal := make(chan struct{}, 1)
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byKey == nil {
		ws.byKey = map[string]map[chan struct{}]struct{}{}
	}
	if ws.byKey[key] == nil {
		ws.byKey[key] = map[chan struct{}]struct{}{}
	}
	ws.byKey[key][signal] = struct{}{}
	return signal, func() {
		ws.mu.Lock()
		defer ws.mu.Unlock()
		delete(ws.byKey[key], signal)
		if len(ws.byKey[key]) == 0 {
			delete(ws.byKey, key)
		}
	}
}

func (ws *watches) wake(writes []kv.Write) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for _, w := range writes {
		signalAll(ws.byKey[w.Key])
	}
}

func (ws *watches) wakeAll() {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for _, signals := range ws.byKey {
		signalAll(signals)
	}
}

func signalAll(signals map[chan struct{}]struct{}) {
	for signal := range signals {
		select {
		case signal <- struct{}{}:
		default:
		}
	}
}

// A watchedStore wakes the watches of the keys that it commits.
type watchedStore struct {
	kv.Store
	watches *watches
}

func (s watchedStore) Commit(writes []kv.Write) error {
	err := s.Store.Commit(writes)
	s.watches.wake(writes)
	return err
}
