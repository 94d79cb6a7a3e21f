package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"paxosd/internal/testing/proctest"
)

// lockScripts are what the commands under a lock are made of. A worker writes its
// process ID to NAME.pid, and notes the signals that it gets in NAME.log.
var lockScripts = map[string]string{
	// This one ends only when the file "finish" exists, or the test is over.
	"worker": `for sig in HUP INT QUIT TERM USR1 USR2 ALRM WINCH 40; do trap "echo $sig >>$1.log" $sig; done
echo $$ >$1.pid
until [ -e finish ] || [ ! -e worker ]; do sleep 0.05; done 2>/dev/null`,
	// This one dies of any signal that it has not been told to ignore.
	"sleeper": `echo $$ >$1.pid; exec sleep 300`,
	// This one starts a child, one in a session of its own, and a daemon that has lost its parent too.
	"family": `sh worker child & setsid sh worker session & (setsid sh worker daemon &); wait`,
}

var lockFamily = []string{"child", "session", "daemon"}

// A lockRig runs paxosd lock against a node of its own. Whenever it waits, it checks
// that no worker is alive while the lock is free.
type lockRig struct {
	t       *testing.T
	node    *proctest.Node
	dir     string
	workers map[string]int
	keys    *os.File // the terminal's other end, if there is one

	process *proctest.Process // what start started
}

func newLockRig(t *testing.T) *lockRig {
	if signal.Ignored(syscall.SIGHUP) { // the tests run under nohup, which their processes must not inherit
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	r := &lockRig{t: t, node: proctest.NewNode(t, "n1"), dir: t.TempDir(), workers: map[string]int{}}
	for name, script := range lockScripts {
		r.write(name, script)
	}
	r.node.Start()
	r.node.AwaitReady()
	return r
}

// atBothPlaces runs test with a terminal, and without one.
func atBothPlaces(t *testing.T, test func(t *testing.T, atTerminal bool)) {
	slowCases(t, []string{"terminal", "no terminal"}, func(t *testing.T, name string) { test(t, name == "terminal") })
}

func (r *lockRig) write(name, text string) {
	check(r.t, os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
}

func (r *lockRig) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(r.dir, name))
	return string(text)
}

// command prepares paxosd lock, to run a line of sh.
func (r *lockRig) command(script string, flags ...string) *exec.Cmd {
	args := append([]string{"lock", "a", "--endpoints", r.node.URL, "--ttl", "1m", "--timeout", "1m"}, flags...)
	return proctest.Command(r.t, append(args, "--", "sh", "-c", script)...)
}

// start runs cmd as the leader of a new session, with what it prints in the file "output".
func (r *lockRig) start(cmd *exec.Cmd, atTerminal bool) {
	output, err := os.Create(filepath.Join(r.dir, "output"))
	check(r.t, err)
	cmd.Dir, cmd.Stdout = r.dir, output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: atTerminal}
	if atTerminal {
		tty := r.openTerminal()
		defer tty.Close()
		cmd.Stdin, cmd.Stdout = tty, tty
		go func() { _, _ = io.Copy(output, r.keys) }() // until the terminal closes
	}
	if cmd.Stderr == nil {
		cmd.Stderr = cmd.Stdout
	}
	r.t.Cleanup(func() {
		_ = output.Close()
		if r.t.Failed() {
			r.t.Logf("the output was:\n%s", r.read("output"))
		}
	})
	r.process = proctest.Start(r.t, cmd)
}

func (r *lockRig) openTerminal() (tty *os.File) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	check(r.t, err)
	r.keys = os.NewFile(uintptr(fd), "/dev/ptmx")
	r.t.Cleanup(func() { _ = r.keys.Close() })
	check(r.t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	check(r.t, err)
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	check(r.t, err)
	return tty
}

const ctrlC, ctrlZ = "\x03", "\x1a"

func (r *lockRig) press(keys string) {
	_, err := io.WriteString(r.keys, keys)
	check(r.t, err)
}

func (r *lockRig) signal(pid int, sig syscall.Signal) { check(r.t, syscall.Kill(pid, sig)) }

func (r *lockRig) holder() string {
	var state lockReply
	r.node.Get(proctest.Patient("/locks/a"), &state)
	return state.By
}

// A procStat is the start of /proc/PID/stat. It is zero for a process that is gone.
type procStat struct {
	state                  string
	parent, group, session int
}

func statOf(pid int) (s procStat) {
	text, _ := os.ReadFile(fmt.Sprint("/proc/", pid, "/stat"))
	_, _ = fmt.Sscan(string(text[strings.LastIndex(string(text), ")")+1:]), &s.state, &s.parent, &s.group, &s.session)
	return s
}

// running gives the name of a worker that is alive, or "".
func (r *lockRig) running() string {
	for name, pid := range r.workers {
		if state := statOf(pid).state; state != "" && state != "Z" && state != "X" {
			return name
		}
	}
	return ""
}

func (r *lockRig) await(description string, reached func() bool) {
	r.t.Helper()
	proctest.Await(r.t, description, func() bool {
		done := reached()
		if r.running() != "" && r.holder() == "" && r.running() != "" {
			r.t.Fatalf("the lock is free while %q runs", r.running())
		}
		return done
	})
}

// awaitSoon is await for what takes no more than a signal does to arrive.
func (r *lockRig) awaitSoon(description string, reached func() bool) {
	r.t.Helper()
	end := time.Now().Add(10 * time.Second)
	r.await(description, func() bool { return reached() || time.Now().After(end) })
	if !reached() {
		r.t.Fatalf("waited in vain for %s", description)
	}
}

func (r *lockRig) awaitText(file, text string) {
	r.t.Helper()
	r.awaitSoon(fmt.Sprintf("%q in %s", text, file), func() bool { return strings.Contains(r.read(file), text) })
}

func (r *lockRig) awaitWorkers(names ...string) {
	r.t.Helper()
	for _, name := range names {
		r.await(name+" to start", func() bool { return strings.HasSuffix(r.read(name+".pid"), "\n") })
		pid, err := strconv.Atoi(strings.TrimSpace(r.read(name + ".pid")))
		check(r.t, err)
		r.workers[name] = pid
		r.killAtEnd(pid)
	}
}

func (r *lockRig) killAtEnd(pid int) {
	process, err := os.FindProcess(pid) // a handle, which never comes to mean another process
	check(r.t, err)
	r.t.Cleanup(func() { _ = process.Kill() })
}

// awaitKeeper gives the process IDs of paxosd lock and its keeper. The keeper leaves the
// job just after the command starts, so it is given a moment for that.
func (r *lockRig) awaitKeeper(worker string) (lock, keeper int) {
	r.t.Helper()
	for keeper = r.workers[worker]; keeper > 1; keeper = statOf(keeper).parent {
		name, _ := os.ReadFile(fmt.Sprint("/proc/", keeper, "/comm"))
		if string(name) == "lock-keeper\n" {
			r.killAtEnd(keeper)
			end := time.Now().Add(3 * time.Second)
			r.await("the keeper to settle", func() bool { return statOf(keeper).session == keeper || time.Now().After(end) })
			return statOf(keeper).parent, keeper
		}
	}
	r.t.Fatalf("%q has no keeper", worker)
	return 0, 0
}

// expectExit waits for the process, which must leave no worker behind.
func (r *lockRig) expectExit(status int) {
	r.t.Helper()
	got := r.process.Wait()
	if name := r.running(); name != "" {
		r.t.Fatalf("paxosd lock has exited while %q runs", name)
	}
	if got != status {
		r.t.Fatalf("it ended with %v, want status %d", r.process.Cmd.ProcessState, status)
	}
}

// expectRelease waits for paxosd lock, which must have freed the lock.
func (r *lockRig) expectRelease(status int) {
	r.t.Helper()
	r.await("the exit", r.process.Exited)
	r.expectExit(status)
	if holder := r.holder(); holder != "" {
		r.t.Fatalf("%s still holds the lock", holder)
	}
}

func (r *lockRig) awaitNoWorker() {
	r.t.Helper()
	r.await("the workers to end", func() bool { return r.running() == "" })
}
