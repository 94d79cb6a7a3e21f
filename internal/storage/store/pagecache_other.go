//go:build !linux

package store

import "github.com/cockroachdb/pebble/v2/vfs"

// dropCachedPages does nothing: only Linux lets a process drop one file's pages.
func dropCachedPages(vfs.File) {}
