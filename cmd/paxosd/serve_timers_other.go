//go:build !linux

package main

// relaxTimers does nothing: timer slack is Linux's.
func relaxTimers() {}
