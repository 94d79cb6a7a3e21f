package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// A socket is one end of a TCP connection on loopback, by its ports.
type socket struct{ local, remote int }

// socketOwners gives, for each IPv4 socket of these processes, the index of its owner.
func socketOwners(pids []int) (map[socket]int, error) {
	byInode := map[string]int{}
	for i, pid := range pids {
		descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // only a malformed pattern is an error
		for _, path := range descriptors {
			target, _ := os.Readlink(path) // it may have been closed since
			if inode, ok := strings.CutPrefix(target, "socket:["); ok {
				byInode[strings.TrimSuffix(inode, "]")] = i
			}
		}
	}
	table, err := os.ReadFile("/proc/net/tcp")
	owners := map[socket]int{}
	for line := range strings.Lines(string(table)) {
		const local, remote, inode = 1, 2, 9 // columns
		if fields := strings.Fields(line); len(fields) > inode {
			if owner, ok := byInode[fields[inode]]; ok {
				owners[socket{hexPort(fields[local]), hexPort(fields[remote])}] = owner
			}
		}
	}
	return owners, err
}

func hexPort(address string) int {
	_, digits, _ := strings.Cut(address, ":")
	port, _ := strconv.ParseUint(digits, 16, 16)
	return int(port)
}
