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

// isPipe reports whether path is a pipe: a named pipe, or a name such as /dev/stdout that leads to a pipe.
func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&fs.ModeNamedPipe != 0
}

// writePipe opens a pipe, which blocks until the pipe has a reader, and passes it to write.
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

// previous reads the metadata of the backup that this run would replace. It gives the zero Meta if there is no such
// backup, or it cannot be read.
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

// checkSuccessor refuses to replace the backup previous with next, if the cluster has lost writes that previous
// holds. Such a cluster reports that it is ready, so no other check would notice that the file is the last copy of
// those writes.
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

// foundedAnew reports whether the cluster of next was founded empty, not from a backup, and by a member of the
// cluster of previous. That happens when nodes lose their directories and start again.
func foundedAnew(previous, next replica.Meta) bool {
	return next.Charter.Base.Slot == 0 && slices.ContainsFunc(next.Charter.Founders, func(founder paxos.Member) bool {
		member, ok := previous.Schedule.Latest().Members.Named(founder.ID.Name())
		return ok && member.Address == founder.Address
	})
}
