package access

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type plain string

func (plain) warnings() []string { return nil }

func followFile(t *testing.T, path string, log *bytes.Buffer) *reloaded[plain] {
	s, err := follow(slog.New(slog.NewTextHandler(log, nil)), func(contents [][]byte, _ plain) (plain, error) {
		if len(contents[0]) == 0 {
			return "", errors.New("empty")
		}
		return plain(contents[0]), nil
	}, flagFile{"--file", path})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAFileThatIsBeingWrittenIsWaitedFor(t *testing.T) {
	for part, takes := range map[string]time.Duration{"": 10 * settleTime, "token read": settleTime / 2} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			path := filepath.Join(t.TempDir(), "file")
			write(t, path, "old")
			s := followFile(t, path, &log)
			write(t, path, part)
			time.AfterFunc(takes+1, func() { write(t, path, "token read prefix") })
			if got := s.latest(); got != "token read prefix" || bytes.Contains(log.Bytes(), []byte("cannot")) {
				t.Errorf("got %q, and the log is %q", got, &log)
			}
		})
	}
}

func TestRecentLooksOnceASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "file")
		write(t, path, "old")
		s := followFile(t, path, new(bytes.Buffer))
		write(t, path, "new")
		before := s.recent()
		time.Sleep(maxAge)
		if before != "old" || s.recent() != "new" {
			t.Errorf("got %q, and then %q", before, s.recent())
		}
	})
}

func TestAPipeIsReadOnlyOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	go write(t, path, "once")
	if got := followFile(t, path, new(bytes.Buffer)).latest(); got != "once" {
		t.Errorf("got %q", got)
	}
}

func TestWhatTakesTheFilesPlaceIsLoggedOnceAndAgainWhenAsked(t *testing.T) {
	for name, put := range map[string]func(path string) error{
		"nothing":     func(string) error { return nil },
		"a directory": func(path string) error { return os.Mkdir(path, 0o700) },
		"a pipe":      func(path string) error { return syscall.Mkfifo(path, 0o600) },
		"a dead link": func(path string) error { return os.Symlink("nowhere", path) },
	} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			path := write(t, filepath.Join(t.TempDir(), "file"), "old")
			s := followFile(t, path, &log)
			must(t, errors.Join(os.Remove(path), put(path)))
			for _, remind := range []bool{true, false, true} {
				s.reload(remind)
			}
			if s.recent() != "old" || strings.Count(log.String(), "cannot reload") != 2 {
				t.Errorf("with %s: got %q, and the log is %q", name, s.recent(), &log)
			}
			must(t, os.RemoveAll(path))
			write(t, path, "old")
			s.reload(true)
			if !strings.Contains(log.String(), "reloaded --file") {
				t.Errorf("after %s, the file's return is not logged: %q", name, &log)
			}
		})
	}
}
