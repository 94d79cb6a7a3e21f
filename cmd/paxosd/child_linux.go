package main

import "syscall"

// dieWithParent keeps a command from running on unlocked if paxosd is killed.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
