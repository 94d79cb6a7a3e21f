package proctest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// shownLogLines is how much of each process's log a failed test shows.
const shownLogLines = 60

// A Process is one run of a program in the background.
type Process struct {
	Cmd *exec.Cmd // its ProcessState is set once the process has exited

	t       testing.TB
	name    string
	logPath string
	exited  chan struct{}
}

// Start runs cmd in the background. Its standard output and error go to the process's log,
// unless cmd sends them elsewhere. When the test ends, the process is killed, and the end
// of its log is shown if the test has failed.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := launch(t, filepath.Base(cmd.Path), cmd, t.TempDir())
	t.Cleanup(func() {
		p.Kill()
		showIfFailed(t, p.name, p.Log())
	})
	return p
}

// launch is Start with the log in dir. The caller must end the process.
func launch(t testing.TB, name string, cmd *exec.Cmd, dir string) *Process {
	t.Helper()
	log, err := os.CreateTemp(dir, "log")
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if cmd.Stderr == nil {
		cmd.Stderr = log
	}
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	p := &Process{Cmd: cmd, t: t, name: name, logPath: log.Name(), exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
	}()
	return p
}

func showIfFailed(t testing.TB, name, log string) {
	if t.Failed() && log != "" {
		lines := strings.SplitAfter(log, "\n")
		t.Logf("the log of %s ends:\n%s", name, strings.Join(lines[max(0, len(lines)-shownLogLines):], ""))
	}
}

// Pid gives the process's ID.
func (p *Process) Pid() int { return p.Cmd.Process.Pid }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end, and gives its exit status, or -1 if a signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s does not exit", p.name)
	}
	return p.Cmd.ProcessState.ExitCode()
}

// Signal sends the process a signal. The test fails if the process has ended.
func (p *Process) Signal(s syscall.Signal) {
	p.t.Helper()
	if err := p.Cmd.Process.Signal(s); err != nil {
		p.t.Fatalf("cannot signal %s: %v", p.name, err)
	}
}

// Kill sends SIGKILL unless the process has ended, and gives what [Process.Wait] gives.
func (p *Process) Kill() int {
	p.t.Helper()
	_ = p.Cmd.Process.Kill() // it may have ended
	return p.Wait()
}

// Log gives what the process has printed so far.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.logPath) // launch made the file
	return string(log)
}

// AwaitLog waits until the log contains text, and gives the whole log.
func (p *Process) AwaitLog(text string) string {
	p.t.Helper()
	Await(p.t, p.name+" to print "+text, func() bool { return p.Exited() || strings.Contains(p.Log(), text) })
	log := p.Log()
	if !strings.Contains(log, text) {
		p.t.Fatalf("%s ended with %v before it printed %q", p.name, p.Cmd.ProcessState, text)
	}
	return log
}
