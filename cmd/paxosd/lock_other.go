//go:build !linux

package main

import (
	"os"
	"syscall"
)

// dieWithParent does nothing: only Linux can arrange that.
func dieWithParent(*syscall.SysProcAttr) {}

func ownProgram() (string, error) { return os.Executable() }

func nameKeeper() {}

// adopt does nothing: here a process whose parent ends goes to init.
func (f *family) adopt() error { return nil }

// members gives the processes that can be found without adopting orphans: the command, and its process group if it
// has its own. One entry stands for that whole group.
func (f *family) members() (members []relative) {
	if f.ownsGroup && syscall.Kill(-f.group, 0) == nil {
		members = append(members, relative{pid: -f.group, group: f.group, name: "its process group"})
	}
	if f.command != 0 {
		group, _ := syscall.Getpgid(f.command)
		members = append(members, relative{pid: f.command, group: group})
	}
	return members
}
