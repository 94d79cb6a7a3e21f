package e2e

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"paxosd/internal/testing/proctest"
)

const (
	lingerNotice = "keeping the lock for what it left running"
	// shortLease is for tests that wait for a lease to end. A busy machine can still renew it.
	shortLease = 5 * time.Second
)

func TestLockIsKeptForAChildThatOutlivesTheCommand(t *testing.T) {
	atBothPlaces(t, func(t *testing.T, atTerminal bool) {
		r := newLockRig(t)
		r.start(r.command("sh worker child & exit 7"), atTerminal)
		r.awaitWorkers("child")
		r.awaitText("output", lingerNotice)
		r.write("finish", "")
		r.expectRelease(7)
	})
}

func TestLockIsKeptUntilAllHaveActedOnSIGTERM(t *testing.T) {
	proctest.Program(t, "setsid")
	atBothPlaces(t, func(t *testing.T, atTerminal bool) {
		r := newLockRig(t)
		r.start(r.command("sh family"), atTerminal)
		r.awaitWorkers(lockFamily...)
		r.signal(r.workers["session"], syscall.SIGSTOP)
		r.signal(r.process.Pid(), syscall.SIGTERM)
		for _, name := range lockFamily {
			r.awaitText(name+".log", "TERM")
		}
		r.awaitText("output", lingerNotice)
		r.write("finish", "")
		r.expectRelease(128 + 15)
	})
}

// The workers of this test outlast any signal but SIGKILL.
func TestNothingRunsWithoutTheLock(t *testing.T) {
	proctest.Program(t, "setsid")
	killed := func(r *lockRig, target int) {
		r.signal(target, syscall.SIGKILL)
		r.awaitNoWorker()
	}
	stopped := func(r *lockRig, target int) {
		r.signal(target, syscall.SIGSTOP)
		r.awaitNoWorker()
		r.signal(target, syscall.SIGCONT)
		r.expectExit(76)
	}
	quorumLost := func(r *lockRig) {
		r.node.Kill()
		leaseEnd := time.Now().Add(shortLease)
		proctest.Await(r.t, "the lease to end", func() bool { return r.process.Exited() || time.Now().After(leaseEnd) })
		if name := r.running(); name != "" {
			r.t.Fatalf("%q runs after the lease has ended", name)
		}
		r.expectExit(76)
	}
	cases := map[string]func(r *lockRig, lock, keeper int){
		"killed":        func(r *lockRig, lock, _ int) { killed(r, lock) },
		"group killed":  func(r *lockRig, lock, _ int) { killed(r, -lock) },
		"stopped":       func(r *lockRig, lock, _ int) { stopped(r, lock) },
		"group stopped": func(r *lockRig, lock, _ int) { stopped(r, -lock) },
		"keeper killed": func(r *lockRig, _, keeper int) {
			killed(r, keeper)
			r.expectRelease(128 + 9)
		},
		"keeper stopped": func(r *lockRig, _, keeper int) {
			r.signal(keeper, syscall.SIGSTOP)
			quorumLost(r)
		},
		"quorum lost": func(r *lockRig, _, _ int) {
			quorumLost(r)
			for _, name := range lockFamily {
				if got := r.read(name + ".log"); got != "TERM\n" {
					r.t.Errorf("before SIGKILL, %q got %q", name, got)
				}
			}
		},
		"taken away": func(r *lockRig, _, _ int) {
			r.node.Must(request{Path: proctest.Patient("/locks/a/unlock"), Body: `{"owner":"` + r.holder() + `"}`})
			r.expectExit(76)
			if got := r.read("child.log"); got != "" {
				r.t.Errorf("with the lock gone, the child was left to act on %q", got)
			}
		},
	}
	slow(t)
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		t.Run(name, func(t *testing.T) {
			atBothPlaces(t, func(t *testing.T, atTerminal bool) {
				r := newLockRig(t)
				r.start(r.command("sh family", "--ttl", shortLease.String()), atTerminal)
				r.awaitWorkers(lockFamily...)
				lock, keeper := r.awaitKeeper("child")
				cases[name](r, lock, keeper)
			})
		})
	}
}

func TestLockSparesAChildThatItHadBeforeTheCommand(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	cmd := r.command("sh worker child")
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `sh worker logger & exec "$@"`, "sh"}, cmd.Args...)
	r.start(cmd, false)
	r.awaitWorkers("child", "logger")
	logger := r.workers["logger"]
	delete(r.workers, "logger")
	_, keeper := r.awaitKeeper("child")
	r.signal(keeper, syscall.SIGKILL)
	r.expectRelease(128 + 9)
	if state := statOf(logger).state; state == "" || state == "Z" {
		t.Error("a process that the command did not start was killed")
	}
}

func TestLockPassesSignalsOn(t *testing.T) {
	atBothPlaces(t, func(t *testing.T, atTerminal bool) {
		r := newLockRig(t)
		r.start(r.command("sh worker child & exec sh worker command"), atTerminal)
		r.awaitWorkers("command", "child")
		want := ""
		for _, name := range []string{"USR1", "USR2", "ALRM", "WINCH", "40", "INT", "QUIT", "HUP", "TERM"} {
			sig := unix.SignalNum("SIG" + name)
			if name == "40" {
				sig = 40 // a real-time signal
			}
			r.signal(r.process.Pid(), sig)
			want += name + "\n"
			r.awaitText("command.log", want)
		}
		r.awaitText("child.log", "TERM")
		if got := r.read("child.log"); got != "HUP\nTERM\n" { // as a background job, it ignores INT and QUIT
			t.Errorf("the command's child got %q", got)
		}
		r.write("finish", "")
		r.expectRelease(0)
	})
}

func TestLockLeavesTheCommandItsDescriptorsAndWhatNohupIgnores(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	r.write("input", "three\n")
	cmd := r.command("kill -HUP $$; cat <&3; ls /proc/$$/fd; true")
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `trap "" HUP; ls /proc/$$/fd >before; exec "$@" 3<input`, "sh"}, cmd.Args...)
	r.start(cmd, false)
	r.expectRelease(0)
	got, inherited := strings.Fields(r.read("output")), append(strings.Fields(r.read("before")), "3")
	if len(got) == 0 || got[0] != "three" {
		t.Fatalf("the command printed %q", got)
	}
	for _, fd := range got[1:] {
		if !slices.Contains(inherited, fd) {
			t.Errorf("the command has descriptor %s, which its caller did not give it", fd)
		}
	}
}

func TestLockRunsTheCommandAfterAnUpgradeHasRemovedItsProgram(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	r.node.Must(takeLock("a", `{"owner":"rival"}`))
	cmd := r.command("exit 7")
	link := fmt.Sprint(cmd.Path, ".", os.Getpid()) // beside it, since a link cannot cross file systems
	check(t, os.Link(cmd.Path, link))
	cmd.Path = link
	r.start(cmd, false)
	r.await("the wait", func() bool { return strings.Contains(r.read("output"), "waiting") })
	check(t, os.Remove(link))
	r.node.Must(request{Path: proctest.Patient("/locks/a/unlock"), Body: `{"owner":"rival"}`})
	r.expectRelease(7)
}

// The endpoint that comes first is dead, so paxosd lock has a warning to write.
func TestLockWorksWhenNobodyReadsItsMessages(t *testing.T) {
	slowCases(t, []string{"closed", "full"}, func(t *testing.T, pipe string) {
		r := newLockRig(t)
		reader, writer, err := os.Pipe()
		check(t, err)
		defer reader.Close()
		defer writer.Close()
		if pipe == "full" {
			size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
			check(t, err)
			_, err = writer.Write(make([]byte, size))
			check(t, err)
		} else {
			check(t, reader.Close())
		}
		cmd := r.command("echo ran; exit 7", "--endpoints", proctest.Address(t)+","+r.node.URL)
		cmd.Stderr = writer
		r.start(cmd, false)
		r.awaitSoon("the command", func() bool { return r.process.Exited() || r.read("output") == "ran\n" && r.holder() == "" })
		_ = reader.Close()
		r.expectRelease(7)
	})
}

func TestLockWaitsThroughAnOutage(t *testing.T) {
	slowCases(t, []string{"no quorum", "no node", "no quorum from the start", "longer than --wait"}, func(t *testing.T, outage string) {
		c := proctest.New(t, 3).Start()
		r := &lockRig{t: t, node: c[0], dir: t.TempDir()}
		r.node.Must(takeLock("a", `{"owner":"rival"}`))
		cmd := r.command("exit 7", "--timeout", "1s")
		down := c[1:]
		switch outage {
		case "no node":
			down = c
		case "no quorum from the start":
			down.Kill()
		case "longer than --wait":
			cmd = r.command("exit 7", "--timeout", "1s", "--wait", "3s")
		}
		r.start(cmd, false)
		r.await("the wait", func() bool { return r.process.Exited() || strings.Contains(r.read("output"), "waiting") })
		if outage != "no quorum from the start" {
			down.Kill()
		}
		if outage == "longer than --wait" {
			r.expectExit(75)
			return
		}
		time.Sleep(4 * time.Second)
		if r.process.Exited() {
			t.Fatalf("it gave up, with %v", r.process.Cmd.ProcessState)
		}
		down.Start()
		c.AwaitReady()
		r.node.Must(request{Path: proctest.Patient("/locks/a/unlock"), Body: `{"owner":"rival"}`})
		r.await("the command", r.process.Exited)
		r.expectExit(7)
	})
}

func TestLockWaitsWhileTheClusterHasNoRoom(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	target, err := url.Parse(r.node.URL)
	check(t, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if r.read("room") == "" && req.Method == http.MethodPost {
			http.Error(w, `{"error":{"code":"no_space","outcome":"rejected","message":"a disk is full"}}`, http.StatusInsufficientStorage)
			return
		}
		forward.ServeHTTP(w, req)
	}))
	t.Cleanup(proxy.Close)
	r.start(r.command("exit 7", "--endpoints", proxy.URL), false)
	r.awaitText("output", "a disk is full")
	r.write("room", "made")
	r.expectRelease(7)
}

// A proxy loses the replies to the first attempt, which takes the lock for an hour. It also
// holds back the unlock that follows, until a later attempt has taken the lock.
func TestLockGetsOverAnAttemptOfUnknownOutcome(t *testing.T) {
	slow(t)
	r := newLockRig(t)
	target, err := url.Parse(r.node.URL)
	check(t, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	var lateUnlock atomic.Pointer[[]byte]
	var mended atomic.Bool
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		req.Body = io.NopCloser(bytes.NewReader(body))
		verb := path.Base(req.URL.Path)
		if req.Method == http.MethodGet {
			mended.Store(true)
		}
		switch {
		case mended.Load():
			forward.ServeHTTP(w, req)
			return
		case verb == "lock":
			forward.ServeHTTP(httptest.NewRecorder(), req)
		case verb == "unlock":
			lateUnlock.Store(&body)
		}
		http.Error(w, `{"error":{"code":"unknown","outcome":"unknown","message":"no reply"}}`, http.StatusGatewayTimeout)
	}))
	t.Cleanup(proxy.Close)

	r.start(r.command("sh worker child", "--endpoints", proxy.URL, "--timeout", "2s", "--ttl", "1h"), false)
	r.await("the outage to end", func() bool { return mended.Load() || r.process.Exited() })
	r.awaitText("child.pid", "\n")
	r.awaitWorkers("child")
	reply := r.node.Send(t.Context(), request{Path: proctest.Patient("/locks/a/unlock"), Body: string(*lateUnlock.Load())})
	if reply.Code != "not_holder" {
		t.Fatalf("the late unlock of an earlier attempt got %v", reply)
	}
	r.write("finish", "")
	r.expectRelease(0)
}
