package access

import (
	"bytes"
	"errors"
	"log/slog"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func followFile(t *testing.T, path string, log *bytes.Buffer) *reloaded[string] {
	s, err := follow(slog.New(slog.NewTextHandler(log, nil)), func(contents [][]byte) (string, error) {
		if len(contents[0]) == 0 {
			return "", errors.New("empty")
		}
		return string(contents[0]), nil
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
		if time.Sleep(maxAge); before != "old" || s.recent() != "new" {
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
