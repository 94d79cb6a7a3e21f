package proctest

import (
	"log"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const confinedVariable = "PAXOSD_TEST_CONFINED"

// Confine moves the tests to a network namespace that has only loopback, and reports whether
// the process was allowed to make the namespace. Call it first in TestMain. Even with its own
// services off, Chromium looks for an IPv6 route by connecting a UDP socket to a public
// address, though it sends nothing.
func Confine() bool {
	if os.Getenv(confinedVariable) == "" {
		runtime.LockOSThread() // the child ends with the thread that started it
		child := exec.Command("/proc/self/exe", os.Args[1:]...)
		child.Env, child.Stdout, child.Stderr = append(os.Environ(), confinedVariable+"=1"), os.Stdout, os.Stderr
		child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		if err := child.Start(); err != nil {
			return false
		}
		_ = child.Wait() // the outcome is in child.ProcessState
		os.Exit(child.ProcessState.ExitCode())
	}
	if err := raiseLoopback(); err != nil {
		log.Fatalf("cannot bring up loopback in the tests' network namespace: %v", err)
	}
	return true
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
