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
	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

func startRaft(ctx context.Context, g *group, c benchCase) (_ cluster, lead int, _ error) {
	m, err := g.startMembers(hashicorpRaft, c.nodes)
	if err != nil {
		return nil, 0, err
	}
	if err := awaitReady(ctx, m.Clients); err != nil {
		return nil, 0, err
	}
	err = await(ctx, func() error {
		for lead = range m.Clients {
			if probe(ctx, m.Clients[lead], "/leading") == nil {
				return nil
			}
		}
		return errNoLeader
	})
	return listCluster{addresses: m.Clients}, lead, err
}

func serveRaft(m member) error {
	s := &raftServer{member: m, idle: make(chan *httpConn, maxForwards)}
	var err error
	s.raft, err = openRaft(m, &s.list)
	if err != nil {
		return err
	}
	if m.Index == 0 {
		go campaign(s.raft, m.Clients[1:])
	}
	router := chi.NewRouter()
	router.Post("/append", s.append)
	router.Get("/list", s.read)
	router.Get("/leading", func(w http.ResponseWriter, _ *http.Request) { failed(w, s.raft.Barrier(0).Error()) })
	router.Get("/readyz", func(w http.ResponseWriter, _ *http.Request) {
		_, err := s.leader()
		failed(w, err)
	})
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
	advertised, err := net.ResolveTCPAddr("tcp", m.Advertised[m.Index])
	if err != nil {
		return nil, err
	}
	links := &raft.NetworkTransportConfig{MaxPool: 3, Timeout: 10 * time.Second, Logger: hclog.New(&hclog.LoggerOptions{Level: hclog.Error})}
	if m.Advertised[m.Index] != m.Peers[m.Index] {
		links.MaxRPCsInFlight = 128 // the default of 2 suits only links without delay
	}
	transport, err := raft.NewTCPTransportWithConfig(m.Peers[m.Index], advertised, links)
	if err != nil {
		return nil, err
	}
	var founders raft.Configuration
	for i, address := range m.Advertised {
		founders.Servers = append(founders.Servers, raft.Server{ID: raft.ServerID(nodeName(i)), Address: raft.ServerAddress(address)})
	}
	if err := raft.BootstrapCluster(cfg, logs, store, snapshots, transport, founders); err != nil {
		return nil, err
	}
	return raft.NewRaft(cfg, list, logs, store, snapshots, transport)
}

// campaign starts the first election without the usual wait of seconds: a follower whose
// timeout is shortened checks at once whether it has a leader.
func campaign(r *raft.Raft, others []string) {
	for _, address := range others {
		awaitListener(address)
	}
	cfg := r.ReloadableConfig()
	cfg.HeartbeatTimeout -= time.Millisecond
	_ = r.ReloadConfig(cfg) // if this fails, the usual timeout starts the election
}

// maxForwards exceeds the number of clients in any case.
const maxForwards = 1024

type raftServer struct {
	member
	raft *raft.Raft
	list raftList
	idle chan *httpConn // to the leader
}

func (s *raftServer) leader() (int, error) {
	_, id := s.raft.LeaderWithID()
	return leaderNamed(string(id), len(s.Peers))
}

// forward passes a request to the leader, which the library leaves to its user.
// It is as lean as the load generator.
func (s *raftServer) forward(w http.ResponseWriter, body []byte) error {
	var conn *httpConn
	select {
	case conn = <-s.idle:
	default:
		lead, err := s.leader()
		if err != nil {
			return err
		}
		conn, err = dialHTTP(context.Background(), s.Forward[lead])
		if err != nil {
			return err
		}
	}
	reply, err := conn.do(http.MethodPost, "/append", "", body)
	if err != nil {
		return errors.Join(err, conn.conn.Close())
	}
	_, _ = w.Write(reply)
	s.idle <- conn
	return nil
}

// append makes one log entry of a request, however many values it has.
func (s *raftServer) append(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if failed(w, err) {
		return
	}
	w.Header().Set("Content-Type", "application/json")
	if s.raft.State() != raft.Leader {
		failed(w, s.forward(w, body))
		return
	}
	var request struct{ Value, Values json.RawMessage }
	if failed(w, json.Unmarshal(body, &request)) {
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

// raftRuns holds one run for each log entry: its values, with commas between them.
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
