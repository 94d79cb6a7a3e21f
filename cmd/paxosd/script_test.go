package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"paxosd/internal/testing/proctest"
)

func TestMain(m *testing.M) {
	proctest.MostlyWaiting()
	testscript.Main(m, map[string]func(){"paxosd": main})
}

// TestScripts runs testdata/script. $A1 to $A4 are free addresses, with the ports
// $P1 to $P4. The endpoints are set, so no script meets a developer's own cluster.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			for i := 1; i <= 4; i++ {
				address := proctest.Address(t)
				env.Setenv(fmt.Sprint("A", i), address)
				env.Setenv(fmt.Sprint("P", i), address[strings.LastIndex(address, ":")+1:])
			}
			env.Setenv("PAXOSD_ENDPOINTS", env.Getenv("A1"))
			env.Setenv("PAXOSD_TIMEOUT", "30s")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Values[background{}] = &started{env.T().(testing.TB), map[string]*proctest.Process{}}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "usage": usage, "start": start, "await": await, "signal": sendSignal, "ended": ended,
			"proxy": startProxy,
			"certs": func(ts *testscript.TestScript, _ bool, args []string) { // STEM [IP]
				ts.Check(proctest.WriteCertificates(ts.MkAbs(args[0]), append(args, "127.0.0.1")[1]))
			},
		},
	})
}

const patient = 30 * time.Second

func checkStatus(ts *testscript.TestScript, status int, want string) {
	if strconv.Itoa(status) != want {
		ts.Fatalf("exit status %d, want %s", status, want)
	}
}

// exits STATUS ARG... runs paxosd.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status, err := 0, ts.Exec("paxosd", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	checkStatus(ts, status, args[0])
}

// usage TEXT ARG... expects status 2, and one line that holds TEXT.
func usage(ts *testscript.TestScript, _ bool, args []string) {
	exits(ts, false, append([]string{"2"}, args[1:]...))
	if message := ts.ReadFile("stderr"); strings.Count(message, "\n") != 1 || !strings.Contains(message, args[0]) || ts.ReadFile("stdout") != "" {
		ts.Fatalf("want one line with %q", args[0])
	}
}

// background is the key of a script's started.
type background struct{}

// started holds the processes that a script has started, by name.
type started struct {
	t      testing.TB
	byName map[string]*proctest.Process
}

func startedBy(ts *testscript.TestScript) *started { return ts.Value(background{}).(*started) }

// start NAME ARG... runs paxosd in the background, with its output in NAME.log.
// Unlike exec with &, that lets a script wait for a line.
func start(ts *testscript.TestScript, _ bool, args []string) {
	name := ts.MkAbs(args[0] + ".log")
	log, err := os.Create(name)
	ts.Check(err)
	defer log.Close()
	cmd := exec.Command("paxosd", args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = ts.MkAbs("."), log, log
	for _, key := range []string{"PATH", "GOCOVERDIR", "GORACE", "PAXOSD_ENDPOINTS", "PAXOSD_TIMEOUT", "PAXOSD_LISTEN", "PAXOSD_SECRET_FILE",
		"PAXOSD_TOKEN_FILE", "PAXOSD_TLS_CERT", "PAXOSD_TLS_KEY", "PAXOSD_TLS_CA"} {
		cmd.Env = append(cmd.Env, key+"="+ts.Getenv(key))
	}
	p := proctest.Start(startedBy(ts).t, cmd)
	startedBy(ts).byName[args[0]] = p
	ts.Defer(func() { p.Kill() }) // before the script's directory is removed
}

// await FILE PATTERN waits for a match.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[1])
	for end := time.Now().Add(patient); ; time.Sleep(5 * time.Millisecond) {
		text, _ := os.ReadFile(ts.MkAbs(args[0]))
		if pattern.Match(text) {
			return
		}
		if time.Now().After(end) {
			ts.Fatalf("no match in:\n%s", text)
		}
	}
}

// signal SIGNAL NAME signals what start started.
func sendSignal(ts *testscript.TestScript, _ bool, args []string) {
	signals := map[string]syscall.Signal{
		"TERM": syscall.SIGTERM, "INT": syscall.SIGINT, "KILL": syscall.SIGKILL, "STOP": syscall.SIGSTOP, "CONT": syscall.SIGCONT,
	}
	startedBy(ts).byName[args[1]].Signal(signals[args[0]])
}

// ended NAME STATUS waits for what start started. It fails if that takes longer than PAXOSD_TIMEOUT,
// as it would for a command that waits out a request to a frozen node.
func ended(ts *testscript.TestScript, _ bool, args []string) {
	defer func() { ts.Logf("%s", ts.ReadFile(args[0]+".log")) }()
	began := time.Now()
	checkStatus(ts, startedBy(ts).byName[args[0]].Wait(), args[1])
	if took := time.Since(began); took > patient {
		ts.Fatalf("it ended only after %v", took)
	}
}
