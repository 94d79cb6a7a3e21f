package store

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
)

// dir is where a store goes on a file system in memory.
const dir = "/state"

var (
	realFS = vfs.Default
	quiet  = slog.New(slog.DiscardHandler)
)

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func must(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}

func mustOpen(tb testing.TB, fs vfs.FS, path string) *Store {
	tb.Helper()
	s, err := open(fs, path, quiet)
	must(tb, err)
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

// A state is the whole content of a store.
type state map[string]string

// sample gives n entries whose values are particular to tag, and do not compress.
func sample(tag string, n int) state {
	st, rng := state{"m/tag": tag}, seeded(n)
	for i := range n {
		st[fmt.Sprintf("d/%s/%04d", tag, i)] = fmt.Sprintf("%s%x", tag, rng.Uint64())
	}
	return st
}

func (st state) writes() (writes []kv.Write) {
	for key, value := range st {
		writes = append(writes, kv.Write{Key: key, Value: []byte(value)})
	}
	return writes
}

func (st state) with(more state) state {
	both := state{}
	maps.Copy(both, st)
	maps.Copy(both, more)
	return both
}

func (st state) stream() []byte {
	var buf bytes.Buffer
	version := uint32(1)
	if _, ok := st[kv.FormatKey]; ok {
		version = 2
	}
	e := newEncoder(&buf, sha256.New())
	e.header(version)
	for _, key := range slices.Sorted(maps.Keys(st)) {
		e.add([]byte(key), []byte(st[key]))
	}
	_ = e.finish() // a Buffer takes everything
	return buf.Bytes()
}

// read gives all that r served, even if it then failed.
func read(r kv.Reader) (state, error) {
	st := state{}
	err := r.Scan("", "\xff", func(key string, value []byte) bool { st[key] = string(value); return true })
	return st, err
}

func wantState(t *testing.T, r kv.Reader, want state) {
	t.Helper()
	got, err := read(r)
	must(t, err)
	if !maps.Equal(got, want) {
		t.Fatalf("got %d keys with tag %q, want %d with tag %q", len(got), got["m/tag"], len(want), want["m/tag"])
	}
}

func wantMention(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one that mentions %q", err, word)
		}
	}
}

func exportTo(s *Store, w io.Writer) error {
	v, err := s.View()
	if err != nil {
		return err
	}
	defer v.Close()
	return v.Export(w)
}

func install(s *Store, r io.Reader) error {
	st, err := s.Stage(r)
	if err != nil {
		return err
	}
	return s.Install(st)
}
