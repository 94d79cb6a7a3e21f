package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"paxosd/internal/engine/replica"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/store"
	"paxosd/paxos"
)

// isPipe reports whether path is a named pipe, or a name such as /dev/stdout for one that is open.
func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&fs.ModeNamedPipe != 0
}

// writePipe waits for the pipe to have a reader.
func writePipe(path string, write func(io.Writer) error) error {
	pipe, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return cmp.Or(write(pipe), pipe.Close())
}

// writeAtomically leaves path as it was unless write succeeds. Only its owner
// can read the new file.
func writeAtomically(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("that is not a regular file or a pipe")
	}
	temp, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*.part")
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return failure.Err // the temporary name would only confuse
	} else if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	err = cmp.Or(write(temp), temp.Sync(), temp.Close())
	if failure, ok := errors.AsType[*os.PathError](err); ok && failure.Path == temp.Name() {
		return failure.Err
	} else if err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	dir, err := disk.OpenDir(filepath.Dir(path))
	if err != nil {
		return err
	}
	return dir.Sync()
}

// previous describes the backup that this one would replace. It is zero if none can be read.
func (b *backup) previous() replica.Meta {
	if b.replaced() == 0 {
		return replica.Meta{}
	}
	file, err := os.Open(b.path)
	if err != nil {
		return replica.Meta{}
	}
	defer file.Close()
	entries, err := store.PeekMeta(file)
	if err != nil {
		return replica.Meta{}
	}
	meta, _ := replica.ReadMeta(entries) // or else it is the zero Meta
	return meta
}

// checkSuccessor refuses to put next in the place of a backup whose writes the cluster has lost.
// That cluster is ready, and nothing else says that the file is their last copy.
func checkSuccessor(previous, next replica.Meta) error {
	switch {
	case previous.Cluster == next.Cluster && previous.Applied > next.Applied:
		return fmt.Errorf("the file holds a later backup of this cluster, which has gone back from slot %d to %d. Move the file away, or name a new one",
			previous.Applied, next.Applied)
	case previous.Cluster != next.Cluster && previous.Applied > 0 && foundedAnew(previous, next):
		return fmt.Errorf("the file holds a backup of cluster %s, and the nodes have been founded anew as cluster %s, without its writes. Move the file away, or name a new one",
			previous.Cluster, next.Cluster)
	}
	return nil
}

// foundedAnew reports whether a member of previous has founded next on no backup, as it does if its directory is lost.
func foundedAnew(previous, next replica.Meta) bool {
	return next.Charter.Base.Slot == 0 && slices.ContainsFunc(next.Charter.Founders, func(founder paxos.Member) bool {
		member, ok := previous.Schedule.Latest().Members.Named(founder.ID.Name())
		return ok && member.Address == founder.Address
	})
}
