package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"paxosd/internal/storage/kv"
)

var atFormat2 = state{kv.FormatKey: "2"}

func TestNewerStoreIsRefusedByNameAndUntouched(t *testing.T) {
	before := closedStore(t, sample("old", 1))
	before[formatFile] = fmt.Sprintf(formatLine, formatVersion+1)
	fs := before.mount(t)
	_, err := open(fs, dir, quiet)
	wantMention(t, err, dir, ErrNewer.Error(), "version 3, and this one reads up to 2")
	if errors.Is(err, ErrCorrupt) || !maps.Equal(filesOf(t, fs), before) {
		t.Error("the store was called corrupt, or its files were changed")
	}
}

func TestEveryVersionIsReadForEverAndWrittenAsItWas(t *testing.T) {
	for version, want := range map[int]state{
		1: {"d/empty": "", "d/key": "value", "m/tag": "v1"},
		2: {"d/empty": "", "d/key": "value", "m/tag": "v2", kv.FormatKey: "2"},
	} {
		path, fixture := t.TempDir(), fmt.Sprint("testdata/v", version)
		must(t, os.CopyFS(path, os.DirFS(fixture)))
		wantState(t, mustOpen(t, realFS, path), want)

		stream, err := os.ReadFile(fixture + ".stream")
		must(t, err)
		s := mustOpen(t, vfs.NewMem(), dir)
		must(t, install(s, bytes.NewReader(stream)))
		wantState(t, s, want)

		var exported bytes.Buffer
		must(t, exportTo(s, &exported))
		if !bytes.Equal(exported.Bytes(), stream) || int(le.Uint32(stream[len(streamMagic):])) != version {
			t.Errorf("version %d is exported as %q", version, &exported)
		}
		if got := filesOf(t, s.fs)[formatFile]; got != fmt.Sprintf("paxosd store %d\n", version) {
			t.Errorf("version %d is stored as %q", version, got)
		}
	}
}

func TestVersion2IsDurableBeforeTheClustersFormat(t *testing.T) {
	for name, change := range map[string]func(*Store) error{
		"commit":  func(s *Store) error { return errors.Join(s.Commit(atFormat2.writes()), s.Flush()) },
		"install": func(s *Store) error { return install(s, bytes.NewReader(atFormat2.stream())) },
	} {
		t.Run(name, func(t *testing.T) {
			const maxCuts = 1000
			mem, cuts := vfs.NewCrashableMem(), make(chan vfs.FS, maxCuts)
			s := mustOpen(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
					cuts <- mem.CrashClone(vfs.CrashCloneCfg{})
				}
				return nil
			})), dir)
			must(t, errors.Join(change(s), s.Close()))
			close(cuts)
			for cut := range cuts {
				wantRecovery(t, cut, []state{{}, atFormat2}, "a power cut")
			}
			wantRecovery(t, mem, []state{atFormat2}, "a clean stop")
		})
	}
}
