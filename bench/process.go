package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func nodeName(i int) string { return fmt.Sprintf("n%d", i+1) }

// A group is the processes, ports and files of one round.
type group struct {
	dir     string
	env     []string
	died    func(error)
	ports   []string
	network *network // nil if the nodes reach each other directly

	starting  sync.Mutex // guards processes against reads by the network
	processes []*process
}

type process struct {
	cmd    *exec.Cmd
	log    string
	ended  chan struct{}
	killed atomic.Bool // on purpose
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

// advertise takes one address of each node, and gives the addresses at which the other nodes
// must reach them: those of relays, if there is a network.
func (g *group) advertise(own []string) ([]string, error) {
	if g.network == nil {
		return own, nil
	}
	relays, err := g.addresses(len(own))
	for node, address := range relays {
		err = errors.Join(err, g.network.relay(address, node, own[node]))
	}
	return relays, err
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
	g.starting.Lock()
	defer g.starting.Unlock()
	if err := cmd.Start(); err != nil {
		return err
	}
	p := &process{cmd: cmd, log: log.Name(), ended: make(chan struct{})}
	g.processes = append(g.processes, p)
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		if !p.killed.Load() {
			g.died(fmt.Errorf("%s ended: %s", nodeName(i), cmd.ProcessState))
		}
		close(p.ended)
	}()
	return nil
}

// kill sends a node SIGKILL, and does not wait for its end.
func (g *group) kill(node int) error {
	g.processes[node].killed.Store(true)
	return g.processes[node].cmd.Process.Kill()
}

func (g *group) pids() (pids []int) {
	g.starting.Lock()
	defer g.starting.Unlock()
	for _, p := range g.processes {
		pids = append(pids, p.cmd.Process.Pid)
	}
	return pids
}

// cpu gives the user and system time used so far.
func (g *group) cpu() (servers, generator time.Duration) {
	for _, p := range g.processes {
		if !p.killed.Load() {
			servers += processCPU(p.cmd.Process.Pid)
		}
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
