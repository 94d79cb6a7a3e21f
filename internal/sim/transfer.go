package sim

import (
	"errors"
	"syscall"
	"time"

	"paxosd/internal/handler"
	"paxosd/internal/kv"
	"paxosd/paxos"
)

func (*process) Applied(paxos.Entry) {}

var errSnapshot = errors.New("the connection was lost")

func (p *process) FetchSnapshot(address, cluster string) {
	w := p.world
	w.after(w.delay(), func() {
		done := handler.Transfer{Err: errSnapshot}
		switch from := w.addresses[address]; {
		case from == nil || from.process == nil || from.process.status == nil || from.process.status.Cluster != cluster:
		case from.cut[p.host.index] || p.host.cut[from.index] || w.chance(w.loss(from, p.host)):
		case p.host.diskFull:
			done.Err = syscall.ENOSPC
		default:
			done = handler.Transfer{Snapshot: snapshot{from.store.Clone(), p}}
		}
		if done.Err != nil {
			w.paths[snapshotFailed]++
		}
		w.after(w.delay()+w.spread(time.Millisecond, 300*time.Millisecond), func() {
			p.proposer.put(paxos.Message{Body: done})
		})
	})
}

type snapshot struct {
	*kv.Memory
	process *process
}

// Install becomes durable at some moment of the time that it takes.
func (s snapshot) Install() error {
	p := s.process
	if err := p.awaitDisk(); err != nil {
		return err
	}
	p.host.store.replace(s.Memory)
	p.world.oracle.onStored(p.host)
	return p.awaitDisk()
}

func (snapshot) Discard() {}
