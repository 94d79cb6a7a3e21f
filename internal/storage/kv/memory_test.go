package kv

import "testing"

// The rest of Memory's behaviour is pinned by package store, whose tests run
// it side by side with Pebble.
func TestClonesAreIndependent(t *testing.T) {
	original, value := NewMemory(), []byte("old")
	commit := func(m *Memory, writes ...Write) {
		if err := m.Commit(writes); err != nil {
			t.Fatal(err)
		}
	}
	commit(original, Write{Key: "a", Value: value}, Write{Key: "b", Value: value})
	copy(value, "bad")
	clone := original.Clone()
	commit(original, Write{Key: "a", Value: []byte("new")})
	commit(clone, Write{Key: "b", Value: nil})
	for m, want := range map[*Memory]string{original: "a=new b=old ", clone: "a=old "} {
		got := ""
		err := m.Scan("a", "z", func(key string, value []byte) bool { got += key + "=" + string(value) + " "; return true })
		if err != nil || got != want {
			t.Errorf("got %q and %v, want %q", got, err, want)
		}
	}
}
