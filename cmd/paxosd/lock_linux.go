package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// dieWithParent has the kernel kill the command when the keeper dies. That covers the case in which paxosd lock and
// the keeper are killed together.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }

// ownProgram gives a path to the running executable, which works even if an upgrade has replaced the file.
func ownProgram() (string, error) { return "/proc/self/exe", nil }

// nameKeeper gives the keeper a name of its own, so that "killall paxosd" spares it.
func nameKeeper() { _ = os.WriteFile("/proc/self/comm", []byte("lock-keeper"), 0) }

// adopt makes this process the parent of each descendant whose parent ends. So a process
// stays a descendant whatever group or session it moves to, and however often it forks.
func (f *family) adopt() error {
	// The /proc of another namespace would give the numbers of the wrong processes.
	self, _ := os.Readlink("/proc/self")
	if self != strconv.Itoa(os.Getpid()) {
		return errors.New("/proc is not mounted, or is that of another PID namespace")
	}
	f.strangers = f.members()
	return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
}

// members lists the descendants of this process, except the strangers and their descendants. Parents come first, so
// that a script is killed before its child, and cannot go on to its next line.
func (f *family) members() []relative {
	var info unix.Siginfo
	err := unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil)
	if errors.Is(err, unix.ECHILD) { // there are no children, so /proc need not be read
		return nil
	}
	children := map[int][]relative{}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		p, err := readProcess(entry.Name())
		if err == nil && !slices.ContainsFunc(f.strangers, func(s relative) bool { return s.pid == p.pid }) {
			children[p.parent] = append(children[p.parent], p)
		}
	}
	members := children[os.Getpid()]
	for i := 0; i < len(members); i++ {
		members = append(members, children[members[i].pid]...)
	}
	return members
}

// readProcess reads /proc/PID/stat, which proc(5) describes.
func readProcess(pid string) (p relative, err error) {
	p.pid, err = strconv.Atoi(pid)
	if err != nil {
		return p, err
	}
	content, err := os.ReadFile("/proc/" + pid + "/stat")
	if err != nil {
		return p, err
	}
	// The name, in parentheses, can hold any character. The fields after it count from 3.
	const parent, group, ignored = 4 - 3, 5 - 3, 33 - 3
	stat := string(content)
	from, to := strings.IndexByte(stat, '('), strings.LastIndexByte(stat, ')')
	fields := strings.Fields(stat[to+1:])
	if from < 0 || to < from || len(fields) <= ignored {
		return p, fmt.Errorf("process %s has the status %q", pid, stat)
	}
	var mask uint64
	_, err = fmt.Sscan(fields[parent]+" "+fields[group]+" "+fields[ignored], &p.parent, &p.group, &mask)
	p.name, p.ignoresInterrupt = stat[from+1:to], mask&(1<<(syscall.SIGINT-1)) != 0
	return p, err
}
