package proctest

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// alarming matches a line of a node's log that fails the test.
var alarming = regexp.MustCompile(`(?m)^.*(panic|fatal error|DATA RACE|replicas differ).*$`)

// A Node is one `paxosd serve`, through all of its restarts.
type Node struct {
	*Endpoint
	Name   string
	Listen string
	Relay  *Relay // nil unless peers reach the node through one

	// The next Start uses these settings.
	Dir    string
	Flags  []string
	Build  Build
	Files  int    // if set, its ulimit -n
	Cgroup string // if set, the directory of the cgroup that it runs in

	MayDiffer bool // the test splits the replicas on purpose

	home    string     // holds the logs, and the files that give a Faulty node its faults
	runs    []*Process // one for each Start
	running bool       // the test has not yet waited for the latest run to end
}

// NewNode sets up a node with a port and a directory, and does not start it.
func NewNode(t testing.TB, name string, flags ...string) *Node {
	home, listen := t.TempDir(), Address(t)
	n := &Node{
		Endpoint: NewEndpoint(t, "http://"+listen), Name: name, Listen: listen,
		Dir: filepath.Join(home, name), Flags: flags, home: home,
	}
	t.Cleanup(n.finish)
	return n
}

// finish kills the node, and checks the logs of all its runs.
func (n *Node) finish() {
	n.Kill()
	log := ""
	for _, run := range n.runs {
		log += run.Log()
	}
	checked := log
	if n.MayDiffer {
		checked = strings.ReplaceAll(log, "replicas differ", "")
	}
	if line := alarming.FindString(checked); line != "" {
		n.t.Errorf("%s logged: %s", n.Name, line)
		n.t.Logf("the log of %s:\n%s", n.Name, log)
	} else {
		showIfFailed(n.t, n.Name, log)
	}
}

// Address is where peers reach the node.
func (n *Node) Address() string {
	if n.Relay != nil {
		return n.Relay.Address
	}
	return n.Listen
}

// Start runs the process, and does not wait for it to listen.
func (n *Node) Start() {
	n.t.Helper()
	if n.running {
		n.t.Fatalf("%s runs already", n.Name)
	}
	n.client.CloseIdleConnections()

	cmd := n.Build.Command(n.t, append([]string{"serve", "--id", n.Name, "--listen", n.Listen, "--data", n.Dir}, n.Flags...)...)
	if n.Files > 0 {
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -n "$0" && exec "$@"`, strconv.Itoa(n.Files)}, cmd.Args...)
	}
	if n.Cgroup != "" {
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `echo $$ >"$0/cgroup.procs" && exec "$@"`, n.Cgroup}, cmd.Args...)
	}
	cmd.Env = append(cmd.Env, "PAXOSD_FAULTS="+n.home)
	n.runs = append(n.runs, launch(n.t, n.Name, cmd, n.home))
	n.running = true
}

func (n *Node) latest() *Process { return n.runs[len(n.runs)-1] }

// Exited reports whether the latest run has ended.
func (n *Node) Exited() bool { return n.latest().Exited() }

// Log gives what the node has logged since its latest start.
func (n *Node) Log() string { return n.latest().Log() }

// Wait is [Process.Wait], for a test that expects the node to exit.
func (n *Node) Wait() int {
	n.t.Helper()
	status := n.latest().Wait()
	n.running = false
	return status
}

// Signal sends the process a signal.
func (n *Node) Signal(s syscall.Signal) {
	_ = n.latest().Cmd.Process.Signal(s) // Kill and Stop report a process that has ended
}

// Kill ends the process with SIGKILL, if it was started.
func (n *Node) Kill() {
	n.t.Helper()
	if !n.running {
		return
	}
	n.Signal(syscall.SIGKILL)
	if status := n.Wait(); status != -1 {
		n.t.Errorf("%s had exited by itself, with status %d", n.Name, status)
	}
}

// Stop ends the process with SIGTERM, and expects a clean exit.
func (n *Node) Stop() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	if status := n.Wait(); status != 0 {
		n.t.Fatalf("after SIGTERM, %s exits with status %d", n.Name, status)
	}
}

// Wipe kills the node and removes its data directory.
func (n *Node) Wipe() {
	n.t.Helper()
	n.Kill()
	if err := os.RemoveAll(n.Dir); err != nil {
		n.t.Fatal(err)
	}
}

// SetClock puts the wall clock of a [Faulty] node the given number of seconds ahead.
func (n *Node) SetClock(seconds int64) {
	n.t.Helper()
	n.setFault("clock", strconv.FormatInt(seconds, 10))
}

// HangSyncs makes the syncs of a [Faulty] node's log hang, until release is called.
func (n *Node) HangSyncs() (release func()) {
	n.t.Helper()
	path := n.setFault("hang", "")
	return func() { _ = os.Remove(path) }
}

func (n *Node) setFault(name, content string) (path string) {
	n.t.Helper()
	path = filepath.Join(n.home, name)
	if err := errors.Join(os.WriteFile(path+".new", []byte(content), 0o600), os.Rename(path+".new", path)); err != nil {
		n.t.Fatal(err)
	}
	return path
}

// AwaitWaiting waits until the node is not ready, for a reason that contains all the words.
func (n *Node) AwaitWaiting(words ...string) {
	n.t.Helper()
	n.await("/readyz", func(r Reply) bool {
		return r.Status == http.StatusServiceUnavailable &&
			!slices.ContainsFunc(words, func(word string) bool { return !bytes.Contains(r.Body, []byte(word)) })
	})
}

// AwaitLive waits until the node answers.
func (n *Node) AwaitLive() { n.t.Helper(); n.await("/livez", Reply.OK) }

// AwaitReady waits until the node can take an append.
func (n *Node) AwaitReady() { n.t.Helper(); n.await("/readyz", Reply.OK) }

func (n *Node) await(path string, wanted func(Reply) bool) {
	n.t.Helper()
	for end := time.Now().Add(Patience); ; time.Sleep(5 * time.Millisecond) {
		reply := n.Send(n.t.Context(), Request{Path: path})
		if wanted(reply) {
			return
		}
		if n.Exited() || time.Now().After(end) {
			n.t.Fatalf("%s of %s: %v", path, n.Name, reply)
		}
	}
}

var peakResident = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// PeakMemory gives the process's peak resident memory, in MiB. It needs Linux.
func (n *Node) PeakMemory() float64 {
	n.t.Helper()
	status, err := os.ReadFile("/proc/" + strconv.Itoa(n.latest().Pid()) + "/status")
	match := peakResident.FindSubmatch(status)
	if match == nil {
		n.t.Skipf("cannot read the resident memory of %s: %v", n.Name, err)
	}
	kibibytes, _ := strconv.ParseFloat(string(match[1]), 64)
	return kibibytes / 1024
}
