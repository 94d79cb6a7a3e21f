package kv

import (
	"bytes"
	"sync"

	"github.com/google/btree"
)

// Nodes are narrow because the first write to each after a Clone copies it.
const treeDegree = 8

// Memory is a Store that lasts as long as the process. It is safe for
// concurrent use.
type Memory struct {
	mu   sync.Mutex
	tree *btree.BTreeG[Write]
}

// NewMemory gives an empty store.
func NewMemory() *Memory {
	return &Memory{tree: btree.NewG(treeDegree, func(a, b Write) bool { return a.Key < b.Key })}
}

// Clone gives an independent copy in constant time.
func (m *Memory) Clone() *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Memory{tree: m.tree.Clone()}
}

// Get implements Reader.
func (m *Memory) Get(key string) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	w, _ := m.tree.Get(Write{Key: key})
	return bytes.Clone(w.Value), nil
}

// Scan implements Reader. It sees no Commit that comes after it began.
func (m *Memory) Scan(start, end string, visit func(key string, value []byte) bool) error {
	value := []byte{}
	m.Clone().tree.AscendRange(Write{Key: start}, Write{Key: end}, func(w Write) bool {
		// One buffer, as on disk, so that a caller that keeps a value goes
		// wrong in the simulator too.
		value = append(value[:0], w.Value...)
		return visit(w.Key, value)
	})
	return nil
}

// Commit implements Store.
func (m *Memory) Commit(writes []Write) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, w := range writes {
		switch {
		case w.End != "":
			m.tree.Clone().AscendRange(w, Write{Key: w.End}, func(found Write) bool {
				m.tree.Delete(found)
				return true
			})
		case w.Value == nil:
			m.tree.Delete(w)
		default:
			m.tree.ReplaceOrInsert(Write{Key: w.Key, Value: bytes.Clone(w.Value)})
		}
	}
	return nil
}
