package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

func startRaft(ctx context.Context, g *group, nodes int) (cluster, error) {
	m, err := g.newMember(hashicorpRaft, nodes)
	if err != nil {
		return nil, err
	}
	if err := g.startMembers(m); err != nil {
		return nil, err
	}
	var l listCluster
	err = await(ctx, func() error {
		for _, address := range m.Clients {
			if probe(ctx, address, "/leading") == nil {
				l.addresses = []string{address}
				return nil
			}
		}
		return errNoLeader
	})
	return l, err
}

func serveRaft(m member) error {
	s := &raftServer{}
	var err error
	if s.raft, err = openRaft(m, &s.list); err != nil {
		return err
	}
	if m.Index == 0 {
		go campaign(s.raft, m.Clients[1:])
	}
	router := chi.NewRouter()
	router.Post("/append", s.append)
	router.Get("/list", s.read)
	router.Get("/leading", func(w http.ResponseWriter, _ *http.Request) { failed(w, s.raft.Barrier(0).Error()) })
	return http.ListenAndServe(m.Clients[m.Index], router)
}

func openRaft(m member, list *raftList) (*raft.Raft, error) {
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.LogLevel = raft.ServerID(nodeName(m.Index)), "ERROR"
	cfg.BatchApplyCh, cfg.MaxAppendEntries = true, 1024 // the most that it allows
	// Longer than the defaults, so that a saturated leader keeps its place.
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = 3*time.Second, 3*time.Second, 2*time.Second

	snapshots, err := raft.NewFileSnapshotStore(m.Dir, 1, os.Stderr)
	if err != nil {
		return nil, err
	}
	store, err := raftboltdb.New(raftboltdb.Options{
		Path: filepath.Join(m.Dir, "raft.db"),
		// The free list is rebuilt on opening, so this gives up no durability.
		BoltOptions: &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30},
	})
	if err != nil {
		return nil, err
	}
	logs, err := raft.NewLogCache(4096, store)
	if err != nil {
		return nil, err
	}
	transport, err := raft.NewTCPTransport(m.Peers[m.Index], nil, 3, 10*time.Second, os.Stderr)
	if err != nil {
		return nil, err
	}
	var founders raft.Configuration
	for i, address := range m.Peers {
		founders.Servers = append(founders.Servers, raft.Server{ID: raft.ServerID(nodeName(i)), Address: raft.ServerAddress(address)})
	}
	if err := raft.BootstrapCluster(cfg, logs, store, snapshots, transport, founders); err != nil {
		return nil, err
	}
	return raft.NewRaft(cfg, list, logs, store, snapshots, transport)
}

// campaign saves the seconds before the first election: a follower whose
// timeout is shortened looks at once whether it has a leader.
func campaign(r *raft.Raft, others []string) {
	for _, address := range others {
		awaitListener(address)
	}
	cfg := r.ReloadableConfig()
	cfg.HeartbeatTimeout -= time.Millisecond
	_ = r.ReloadConfig(cfg) // or else the timeout starts the election
}

type raftServer struct {
	raft *raft.Raft
	list raftList
}

// append makes one log entry of a request, however many values it has.
func (s *raftServer) append(w http.ResponseWriter, r *http.Request) {
	var request struct{ Value, Values json.RawMessage }
	body, err := io.ReadAll(r.Body)
	if failed(w, errors.Join(err, json.Unmarshal(body, &request))) {
		return
	}
	command := []byte(request.Value)
	if request.Values != nil {
		command = bytes.Trim(request.Values, "[]")
	}
	future := s.raft.Apply(command, 0)
	if failed(w, future.Error()) {
		return
	}
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, "{\"slot\":%d}\n", future.Index())
}

func (s *raftServer) read(w http.ResponseWriter, _ *http.Request) {
	if !failed(w, s.raft.Barrier(0).Error()) {
		_ = s.list.view().writeTo(w)
	}
}

func failed(w http.ResponseWriter, err error) bool {
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
	return err != nil
}

// A raftList is the cheapest state machine there is: the commands, in memory.
type raftList struct {
	mu   sync.Mutex
	runs raftRuns
}

// raftRuns each hold values with commas between them.
type raftRuns [][]byte

func (l *raftList) Apply(entry *raft.Log) any {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.runs = append(l.runs, entry.Data)
	return nil
}

func (l *raftList) view() raftRuns {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.runs
}

func (l *raftList) Snapshot() (raft.FSMSnapshot, error) { return l.view(), nil }

func (l *raftList) Restore(snapshot io.ReadCloser) error {
	array, err := io.ReadAll(snapshot)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.runs = nil
	if run := bytes.Trim(array, "[]"); len(run) > 0 {
		l.runs = raftRuns{run}
	}
	return nil
}

func (runs raftRuns) writeTo(w io.Writer) error {
	_, err := io.Copy(w, &net.Buffers{[]byte("["), bytes.Join(runs, []byte(",")), []byte("]")})
	return err
}

func (runs raftRuns) Persist(sink raft.SnapshotSink) error {
	if err := runs.writeTo(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (raftRuns) Release() {}
