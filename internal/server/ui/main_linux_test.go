package ui

import (
	"log"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const confinedVariable = "PAXOSD_TEST_CONFINED"

// TestMain runs the tests in a network namespace that has only loopback, if it
// may make one. Even with its own services off, Chromium looks for an IPv6 route
// by connecting a UDP socket to a public address, though it sends nothing.
func TestMain(m *testing.M) {
	if os.Getenv(confinedVariable) == "" {
		runtime.LockOSThread() // the child ends with the thread that started it
		child := exec.Command("/proc/self/exe", os.Args[1:]...)
		child.Env, child.Stdout, child.Stderr = append(os.Environ(), confinedVariable+"=1"), os.Stdout, os.Stderr
		child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		if child.Start() == nil {
			_ = child.Wait() // the exit code tells
			os.Exit(child.ProcessState.ExitCode())
		}
	} else if err := raiseLoopback(); err != nil {
		log.Fatalf("cannot bring up loopback in the tests' network namespace: %v", err)
	}
	m.Run()
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}
