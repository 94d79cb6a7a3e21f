//go:build !linux

package main

import "syscall"

// dieWithParent does nothing: only Linux can arrange that.
func dieWithParent(*syscall.SysProcAttr) {}
