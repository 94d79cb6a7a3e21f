package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestCheckNoticesWhatBecameOfTheDirectory(t *testing.T) {
	for name, displace := range map[string]func(path string) error{
		"removed": os.RemoveAll,
		"moved":   func(path string) error { return os.Rename(path, path+".old") },
		"replaced by a copy": func(path string) error {
			return errors.Join(os.Rename(path, path+".old"), os.CopyFS(path, os.DirFS(path+".old")))
		},
		"replaced by a file": func(path string) error {
			return errors.Join(os.RemoveAll(path), os.WriteFile(path, nil, 0o600))
		},
		"emptied": func(path string) error {
			names, err := os.ReadDir(path)
			for _, name := range names {
				err = errors.Join(err, os.RemoveAll(filepath.Join(path, name.Name())))
			}
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "state")
			s := mustOpen(t, realFS, path)
			must(t, errors.Join(s.Commit(atFormat2.writes()), s.Flush(), s.Check()))
			must(t, displace(path))
			wantMention(t, s.Check(), path, errDisplaced.Error())
			wantStopped(t, s, ErrCorrupt)
		})
	}
}
