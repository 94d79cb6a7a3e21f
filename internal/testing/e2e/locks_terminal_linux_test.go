package e2e

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// startShell runs an interactive bash at a terminal, in which "$LOCK" is paxosd lock.
func startShell(t *testing.T, ttl time.Duration) *lockRig {
	bash := proctest.Program(t, "bash")
	slow(t)
	r := newLockRig(t)
	lock := proctest.Command(t)
	shell := exec.Command(bash, "--norc", "--noprofile", "--noediting", "-i", "-b")
	shell.Env = append(lock.Env, "LC_ALL=C", "HISTFILE=", "LOCK="+lock.Path+" lock a",
		"PAXOSD_ENDPOINTS="+r.node.URL, "PAXOSD_TIMEOUT=1m", "PAXOSD_TTL="+ttl.String())
	r.start(shell, true)
	return r
}

func (r *lockRig) awaitStopped(pid int, stopped bool) {
	r.t.Helper()
	r.awaitSoon("the job to stop or go on", func() bool { return (statOf(pid).state == "T") == stopped })
}

const lockPrompt = `echo $$ >prompt.pid; while read -r line && [ "$line" != bye ]; do echo "got $line"; done; exit 7`

func TestLockedCommandReadsItsTerminalThroughFgAndBg(t *testing.T) {
	r := startShell(t, time.Minute)
	r.write("prompt", lockPrompt)
	r.press("$LOCK -- sh prompt\n")
	r.awaitWorkers("prompt")
	lock, _ := r.awaitKeeper("prompt")
	r.press("one\n")
	r.awaitText("output", "got one")

	stops := func(want int) {
		r.awaitSoon("the shell to see the job stop", func() bool { return strings.Count(r.read("output"), "Stopped") == want })
		r.awaitStopped(r.workers["prompt"], true)
	}
	r.press(ctrlZ)
	stops(1)
	r.press("bg\n") // it reads from the background, and is stopped for that
	stops(2)
	r.press("fg; echo status $?\n")
	r.awaitStopped(lock, false)
	r.press("two\nbye\n")
	r.awaitText("output", "got two")
	r.await("the status", func() bool { return strings.Contains(r.read("output"), "status 7") })
}

func TestLockedCommandInAPipelineSharesTheTerminal(t *testing.T) {
	r := startShell(t, time.Minute)
	r.write("prompt", lockPrompt)
	// The command asks for a password, and then the pager behind it reads a key.
	r.write("ask", `echo $$ >ask.pid; read -r word </dev/tty; echo "$word $(cat)"; exec sh worker child`)
	r.write("pager", `read -r line; echo "paging $line"; exec sh prompt </dev/tty`)
	r.press("echo data | $LOCK -- sh ask | sh pager\n")
	r.awaitWorkers("ask")
	r.press("secret\n")
	r.awaitText("output", "paging secret data")
	r.press("q\nbye\n")
	r.awaitText("output", "got q")
	r.write("finish", "")
	r.awaitNoWorker()
}

func TestLockedJobGoesOnInTheBackgroundPastItsTTL(t *testing.T) {
	r := startShell(t, shortLease)
	r.write("job", "sh worker child & exec sh sleeper command")
	r.press("$LOCK -- sh job\n")
	r.awaitWorkers("command", "child")
	r.press(ctrlZ)
	r.awaitText("output", "Stopped")
	r.press("bg\n")
	r.awaitStopped(r.workers["command"], false)
	end := time.Now().Add(shortLease)
	r.await("a whole lease to pass", func() bool { return time.Now().After(end) })
	if r.running() == "" || r.read("child.log") != "" {
		t.Fatal("the job was ended")
	}
	r.press("kill %1\n")
	r.awaitText("child.log", "TERM")
	r.write("finish", "")
	r.await("the status", func() bool { return strings.Contains(r.read("output"), "Exit 143") })
}

func TestLockedJobThatStaysSuspendedIsEndedBeforeItsLease(t *testing.T) {
	proctest.Program(t, "setsid")
	r := startShell(t, shortLease)
	r.press("$LOCK -- sh family\n")
	r.awaitWorkers(lockFamily...)
	r.press(ctrlZ)
	r.awaitNoWorker()
	r.press("fg; echo status $?\n")
	r.awaitText("output", "status 76")
}

func TestLockIsKeptThroughAHangUp(t *testing.T) {
	proctest.Program(t, "setsid")
	run := func(r *lockRig) {
		r.awaitWorkers(lockFamily...)
		check(r.t, r.keys.Close())
		for _, name := range lockFamily {
			r.awaitText(name+".log", "HUP")
		}
		r.write("finish", "")
		r.await("the lock to be freed", func() bool { return r.holder() == "" })
	}
	slow(t)
	t.Run("under a shell", func(t *testing.T) {
		r := startShell(t, time.Hour)
		r.press("$LOCK -- sh family\n")
		run(r)
	})
	t.Run("as under ssh -t", func(t *testing.T) {
		t.Parallel()
		r := newLockRig(t)
		r.start(r.command("sh family", "--ttl", "1h"), true)
		run(r)
	})
}

func TestLockedCommandGetsASignalToItsJobOnce(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	r.start(r.command("exec sh worker command"), true)
	r.awaitWorkers("command")
	lock, _ := r.awaitKeeper("command")
	want := ""
	for _, name := range []string{"INT", "INT", "TERM"} {
		// Two signals that are pending together count as one, so paxosd lock is held back.
		r.signal(lock, syscall.SIGSTOP)
		r.awaitStopped(lock, true)
		if name == "INT" {
			r.press(ctrlC)
		} else {
			r.signal(-lock, syscall.SIGTERM)
		}
		want += name + "\n"
		r.awaitText("command.log", want)
		r.signal(lock, syscall.SIGCONT)
		// The second of these is sent after the first has arrived, so it comes after any repeat.
		for range 2 {
			r.signal(lock, syscall.SIGWINCH)
			want += "WINCH\n"
			r.awaitSoon("SIGWINCH", func() bool { return strings.Count(r.read("command.log"), "WINCH") == strings.Count(want, "WINCH") })
		}
		if got := r.read("command.log"); got != want {
			t.Fatalf("the command got %q, want %q", got, want)
		}
	}
}

// A command such as timeout moves to a process group of its own, which the terminal does not signal.
func TestLockedCommandThatLeavesItsJobStillGetsItsSignals(t *testing.T) {
	proctest.Program(t, "setsid")
	slow(t)
	r := newLockRig(t)
	r.start(r.command("exec setsid sh worker command"), true)
	r.awaitWorkers("command")
	lock, _ := r.awaitKeeper("command")
	r.press(ctrlC)
	r.awaitText("command.log", "INT\n")
	r.signal(lock, syscall.SIGQUIT)
	r.awaitText("command.log", "QUIT\n")
	r.signal(-lock, syscall.SIGUSR1)
	r.awaitText("command.log", "USR1\n")
}

func TestLockPassesASignalOnAfterItsCatWasKilled(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	r.start(r.command("exec sh worker command"), true)
	r.awaitWorkers("command")
	lock, keeper := r.awaitKeeper("command")
	entries, err := os.ReadDir("/proc")
	check(t, err)
	cat := 0
	for _, entry := range entries {
		pid, _ := strconv.Atoi(entry.Name())
		if pid != keeper && statOf(pid).parent == lock {
			cat = pid
		}
	}
	if cat == 0 {
		t.Fatal("paxosd lock has no cat")
	}
	r.signal(cat, syscall.SIGTERM)
	r.awaitSoon("the cat to end", func() bool { return statOf(cat).state == "" })
	time.Sleep(2 * time.Second) // well past the time for which its death counts
	r.signal(lock, syscall.SIGTERM)
	r.awaitText("command.log", "TERM")
}

// With no shell to resume it, a job that Ctrl-Z had stopped would stay so.
func TestLockWithNoShellAboveItIgnoresCtrlZ(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	r.start(r.command(lockPrompt), true)
	r.awaitWorkers("prompt")
	r.awaitKeeper("prompt")
	r.press(ctrlZ + "one\nbye\n")
	r.awaitText("output", "got one")
	r.expectRelease(7)
}

func TestCtrlCEndsTheBackgroundJobsOfALockedScript(t *testing.T) {
	scripts := map[string]string{"running": "sh sleeper child & exec sh sleeper command", "ended": "sh sleeper child & exit 0"}
	slowCases(t, []string{"running", "ended"}, func(t *testing.T, script string) {
		r := newLockRig(t)
		r.start(r.command(scripts[script]), true)
		r.awaitWorkers("child")
		status := 0
		if script == "running" {
			r.awaitWorkers("command")
			status = 128 + 2
		} else {
			r.awaitText("output", lingerNotice)
		}
		r.press(ctrlC)
		r.awaitSoon("the background job to end", func() bool { return r.running() == "" })
		r.expectRelease(status)
	})
}
