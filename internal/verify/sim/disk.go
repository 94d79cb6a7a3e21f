package sim

import (
	"slices"

	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/kv"
	"paxosd/paxos"
)

// slowDir makes each sync take simulated time, and take effect at its end.
type slowDir struct {
	disk.Dir
	process *process
}

func (d slowDir) Create(name string) (disk.File, error) { return d.wrap(d.Dir.Create(name)) }

func (d slowDir) Open(name string) (disk.File, error) { return d.wrap(d.Dir.Open(name)) }

func (d slowDir) wrap(f disk.File, err error) (disk.File, error) {
	if err != nil {
		return nil, err
	}
	return slowFile{f, d.process}, nil
}

func (d slowDir) Sync() error {
	if err := d.process.awaitDisk(); err != nil {
		return err
	}
	return d.Dir.Sync()
}

type slowFile struct {
	disk.File
	process *process
}

func (f slowFile) Sync() error {
	if err := f.process.awaitDisk(); err != nil {
		return err
	}
	return f.File.Sync()
}

// A store is a [kv.Store] that gives no more durability than that interface promises: a crash may lose any commit
// since the last flush.
type store struct {
	*kv.Memory
	durable  *kv.Memory
	since    [][]kv.Write // the commits that durable lacks
	damaged  bool
	wrong    bool       // it may have a wrong bit, which no checksum shows
	disputed bool       // its node has seen it differ from a peer's state, and has had time to record that
	seenBy   paxos.Slot // the slot that it had applied when disputed was set
	version  int        // counts the changes of Memory
}

// A flush is a flush in progress. It holds the state that will be durable when the flush ends.
type flush struct {
	state   *kv.Memory
	version int
}

func newStore() *store { return &store{Memory: kv.NewMemory(), durable: kv.NewMemory()} }

func (s *store) Commit(writes []kv.Write) error {
	s.since = append(s.since, slices.Clone(writes))
	s.version++
	return s.Memory.Commit(writes)
}

func (s *store) beginFlush() flush { return flush{s.Clone(), s.version} }

func (s *store) endFlush(f flush) {
	if later := s.version - f.version; later < len(s.since) {
		s.durable, s.since = f.state, s.since[len(s.since)-later:]
	}
}

// replace makes state the content, durably.
func (s *store) replace(state *kv.Memory) {
	s.Memory, s.durable, s.since = state, state.Clone(), nil
	s.version++
}

// fallBack returns to the last flush, or to some commit after it.
func (s *store) fallBack(d rng) {
	if d.chance(0.5) {
		for _, writes := range s.since[:d.random.IntN(len(s.since)+1)] {
			_ = s.durable.Commit(writes) // memory does not fail
		}
	}
	s.replace(s.durable)
}
