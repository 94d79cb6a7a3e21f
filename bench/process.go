package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// memberCommand is the argument with which this program runs as a peer's server.
const memberCommand = "member"

// A member is what such a server is told.
type member struct {
	Kind           string
	Index          int
	Dir            string
	Clients, Peers []string // every member's addresses
	Gateways       []string // etcd's HTTP addresses
}

func nodeName(i int) string { return fmt.Sprintf("n%d", i+1) }

// serveMember returns only on failure.
func serveMember(encoded string) error {
	var m member
	if err := json.Unmarshal([]byte(encoded), &m); err != nil {
		return err
	}
	switch m.Kind {
	case etcdGRPC:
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

// awaitListener lets one server wait for another. The round's end bounds it.
func awaitListener(address string) {
	for {
		if conn, err := net.Dial("tcp", address); err == nil {
			conn.Close()
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// A group is the processes, ports and files of one round.
type group struct {
	dir       string
	env       []string
	died      func(error)
	ports     []string
	processes []*process
}

type process struct {
	cmd   *exec.Cmd
	log   string
	ended chan struct{}
}

// makeWorkDir refuses a file system in memory, on which a sync costs nothing.
func makeWorkDir(parent string) (string, error) {
	var fs unix.Statfs_t
	if err := unix.Statfs(parent, &fs); err != nil {
		return "", fmt.Errorf("-dir %s: %w", parent, err)
	}
	if kind := uint32(fs.Type); kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC {
		return "", fmt.Errorf("%s is in memory, where a sync costs nothing; give -dir a directory on a disk", parent)
	}
	parent, err := filepath.Abs(parent)
	if err != nil {
		return "", err
	}
	return os.MkdirTemp(parent, "paxosd-bench-")
}

func newGroup(parent string, env []string, died func(error)) (*group, error) {
	dir, err := os.MkdirTemp(parent, "round-")
	return &group{dir: dir, env: env, died: died}, err
}

// addresses gives n free loopback addresses that it has not given before.
func (g *group) addresses(n int) ([]string, error) {
	first := len(g.ports)
	for len(g.ports) < first+n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		if address := listener.Addr().String(); !slices.Contains(g.ports, address) {
			g.ports = append(g.ports, address)
		}
		listener.Close()
	}
	return slices.Clone(g.ports[first:]), nil
}

func (g *group) dataDir(i int) string { return filepath.Join(g.dir, nodeName(i)) }

// start runs the i-th node.
func (g *group) start(i int, path string, args ...string) error {
	log, err := os.Create(g.dataDir(i) + ".log")
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(path, args...)
	cmd.Stdout, cmd.Stderr = log, log
	// The settings of the user's own cluster must not reach these nodes.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PAXOSD_") })
	for _, variable := range g.env {
		cmd.Env = append(cmd.Env, strings.ReplaceAll(variable, "{node}", nodeName(i)))
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	p := &process{cmd: cmd, log: log.Name(), ended: make(chan struct{})}
	g.processes = append(g.processes, p)
	go func() {
		_ = cmd.Wait() // ProcessState tells
		g.died(fmt.Errorf("%s ended: %s", nodeName(i), cmd.ProcessState))
		close(p.ended)
	}()
	return nil
}

// newMember finds addresses for a peer's servers.
func (g *group) newMember(kind string, nodes int) (member, error) {
	all, err := g.addresses(3 * nodes)
	if err != nil {
		return member{}, err
	}
	return member{Kind: kind, Clients: all[:nodes], Peers: all[nodes : 2*nodes], Gateways: all[2*nodes:]}, nil
}

// startMembers runs this program once for each of m's addresses.
func (g *group) startMembers(m member) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	for m.Index = range m.Clients {
		m.Dir = g.dataDir(m.Index)
		encoded, err := json.Marshal(m)
		if err != nil {
			return err
		}
		if err := g.start(m.Index, self, memberCommand, string(encoded)); err != nil {
			return err
		}
	}
	return nil
}

// cpu gives the user and system time used so far.
func (g *group) cpu() (servers, generator time.Duration) {
	for _, p := range g.processes {
		servers += processCPU(p.cmd.Process.Pid)
	}
	return servers, processCPU(os.Getpid())
}

// processCPU reads the clock that clock_getcpuclockid(3) names. That fails only
// for a process that has ended, which fails the round anyway.
func processCPU(pid int) time.Duration {
	const schedulerClock = 2
	var t unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano())
}

// lastWords gives the end of each node's log.
func (g *group) lastWords() string {
	var out strings.Builder
	for _, p := range g.processes {
		text, _ := os.ReadFile(p.log)
		lines := slices.Collect(strings.Lines(string(text)))
		for _, line := range lines[max(0, len(lines)-5):] {
			fmt.Fprintf(&out, "\n  %s: %.300s", filepath.Base(p.log), strings.TrimSpace(line))
		}
	}
	return out.String()
}

// stop ends the processes and removes their files. SIGTERM comes first, so that
// a paxosd built to write a profile can do so.
func (g *group) stop() error {
	for _, p := range g.processes {
		_ = p.cmd.Process.Signal(syscall.SIGTERM)
	}
	for _, p := range g.processes {
		timer := time.AfterFunc(2*time.Second, func() { _ = p.cmd.Process.Kill() })
		<-p.ended
		timer.Stop()
	}
	if err := os.RemoveAll(g.dir); err != nil {
		return err
	}
	// Otherwise the next round's first sync would pay for this removal.
	parent, err := os.Open(filepath.Dir(g.dir))
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}
