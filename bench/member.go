package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"time"
)

// memberCommand is the argument with which this program runs as a server of a
// peer: one of the systems that paxosd is compared with.
const memberCommand = "member"

// A member is the configuration of one such server.
type member struct {
	Kind  string
	Index int
	Dir   string
	// The rest have an address for every member.
	Clients, Peers      []string // where it listens
	Forward, Advertised []string // where the other members reach those two
	Extra               []string // where etcd serves HTTP
}

// serveMember returns only on failure.
func serveMember(encoded string) error {
	var m member
	if err := json.Unmarshal([]byte(encoded), &m); err != nil {
		return err
	}
	switch m.Kind {
	case etcd:
		return serveEtcd(m)
	case hashicorpRaft:
		return serveRaft(m)
	case jetStream:
		return serveJetStream(m)
	case ceiling:
		return serveCeiling(m)
	}
	return fmt.Errorf("no server is called %q", m.Kind)
}

// awaitListener lets one server wait for another. It has no timeout: the end of the round
// kills the process.
func awaitListener(address string) {
	for {
		if conn, err := net.Dial("tcp", address); err == nil {
			conn.Close()
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// startMembers runs this program as each of a peer's servers.
func (g *group) startMembers(kind string, nodes int) (member, error) {
	all, err := g.addresses(3 * nodes)
	if err != nil {
		return member{}, err
	}
	m := member{Kind: kind, Clients: all[:nodes], Peers: all[nodes : 2*nodes], Extra: all[2*nodes:]}
	m.Advertised, err = g.advertise(m.Peers)
	if err != nil {
		return m, err
	}
	m.Forward, err = g.advertise(m.Clients)
	if err != nil {
		return m, err
	}
	self, err := os.Executable()
	if err != nil {
		return m, err
	}
	for m.Index = range nodes {
		m.Dir = g.dataDir(m.Index)
		encoded, err := json.Marshal(m)
		if err != nil {
			return m, err
		}
		if err := g.start(m.Index, self, memberCommand, string(encoded)); err != nil {
			return m, err
		}
	}
	return m, nil
}
