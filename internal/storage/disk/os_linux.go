package disk

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// syncData syncs a file's content and size, and does not wait for its modification time to be written.
func syncData(f *os.File) error {
	err := unix.Fdatasync(int(f.Fd()))
	for errors.Is(err, unix.EINTR) {
		err = unix.Fdatasync(int(f.Fd()))
	}
	if err != nil {
		return &fs.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
	}
	return nil
}

// DropCache asks the kernel to forget its cached pages of an open file, so that the next read
// comes from the disk. Dirty pages stay, and a file system may ignore the request.
func DropCache(fd uintptr) { _ = unix.Fadvise(int(fd), 0, 0, unix.FADV_DONTNEED) }

func stat(path string) (Info, error) {
	var s unix.Statx_t
	const always = unix.STATX_INO | unix.STATX_SIZE | unix.STATX_BTIME
	err := unix.Statx(unix.AT_FDCWD, path, 0, always, &s)
	// Ask for the time of change only if there is no time of birth. Once it has been asked for, Linux
	// gives the next write a fine-grained timestamp, which slows that write's sync.
	if err == nil && s.Mask&unix.STATX_BTIME == 0 {
		err = unix.Statx(unix.AT_FDCWD, path, 0, always|unix.STATX_CTIME, &s)
	}
	if errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM) { // an old kernel, or an old seccomp profile
		var old unix.Stat_t
		err = unix.Stat(path, &old)
		s.Ino, s.Size = old.Ino, uint64(old.Size)
		s.Ctime = unix.StatxTimestamp{Sec: int64(old.Ctim.Sec), Nsec: uint32(old.Ctim.Nsec)} //nolint:unconvert // Sec is an int32 on 32-bit systems
	}
	if s.Mask&unix.STATX_BTIME == 0 {
		return Info{Identity: identity(s.Ino, 0, 0), Size: int64(s.Size), Changed: s.Ctime.Sec*1e9 + int64(s.Ctime.Nsec)}, err
	}
	return Info{Identity: identity(s.Ino, s.Btime.Sec, int64(s.Btime.Nsec)), Size: int64(s.Size)}, err
}
