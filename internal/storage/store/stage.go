package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"

	"paxosd/internal/storage/kv"
)

const (
	stagingDir = "staging"

	// Each table costs a sync, so a snapshot's tables are larger than the store's own.
	stagedTableSize = 8 << 20

	// Entries under metaPrefix are also kept in memory, for Staged.Get.
	metaPrefix  = "m/"
	maxMetaSize = 16 << 20
)

// Staged is a verified stream on disk, waiting for Install or Discard.
type Staged struct {
	store  *Store // nil once installed or discarded
	dir    string
	tables []string
	meta   *metadata

	table     *sstable.Writer // the last of tables, until it is finished
	tableSize int
}

// Stage copies a stream to disk and verifies all of it. An error, even a full
// disk, leaves no file behind and the store as it was.
func (s *Store) Stage(r io.Reader) (*Staged, error) {
	dir := s.fs.PathJoin(s.path, stagingDir, rand.Text())
	st := &Staged{store: s, dir: dir, meta: newMetadata()}
	err := s.try(func() error { return s.fs.MkdirAll(dir, 0o700) })
	if err == nil {
		err = decode(r, st.add)
	}
	if closeErr := st.finishTable(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = s.try(func() error { return nil }) // the store may have failed or closed meanwhile
	}
	if err != nil {
		st.Discard()
		return nil, fmt.Errorf("cannot take a snapshot or backup into %s: %w", s.path, err)
	}
	return st, nil
}

func (st *Staged) add(key, value []byte) error {
	if err := st.meta.note(key, value); err != nil {
		return err
	}
	if st.table == nil {
		if err := st.store.try(st.beginTable); err != nil {
			return err
		}
	}
	if err := st.table.Set(key, value); err != nil {
		return err
	}
	st.tableSize += len(key) + len(value) + entryOverhead
	if st.tableSize >= stagedTableSize {
		return st.finishTable()
	}
	return nil
}

func (st *Staged) beginTable() error {
	s := st.store
	name := s.fs.PathJoin(st.dir, strconv.Itoa(len(st.tables))+".sst")
	f, err := s.fs.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	opts := s.opts.MakeWriterOptions(len(s.opts.Levels)-1, pebbleFormat.MaxTableFormat())
	st.table, st.tableSize = sstable.NewWriter(objstorageprovider.NewFileWritable(f), opts), 0
	st.tables = append(st.tables, name)
	return nil
}

// finishTable syncs and closes the table being written, if there is one.
func (st *Staged) finishTable() error {
	table := st.table
	if table == nil {
		return nil
	}
	st.table = nil
	return table.Close()
}

// Get reads a key that starts with "m/", as kv.Reader does.
func (st *Staged) Get(key string) ([]byte, error) {
	if !strings.HasPrefix(key, metaPrefix) {
		return nil, fmt.Errorf("key %q cannot be read before it is installed", key)
	}
	return st.meta.Get(key)
}

// Discard removes the files. It does nothing after Install or Discard.
func (st *Staged) Discard() {
	if st.store != nil {
		_ = st.store.fs.RemoveAll(st.dir) // if this fails, the next Open removes them
		st.store = nil
	}
}

// Install replaces the whole content of the store with st, atomically and
// durably, and uses st up. Open Views go on seeing the old state.
func (s *Store) Install(st *Staged) error {
	if st.store != s {
		return errors.New("the snapshot is used up, or was staged for another store")
	}
	defer st.Discard()
	clusterFormat, err := st.Get(kv.FormatKey)
	if err != nil {
		return err
	}
	return s.use(func() error {
		if err := s.raiseFormat(versionFor(clusterFormat)); err != nil {
			return err
		}
		// Pebble's ingest would flush by itself, but it would wait for ever if that flush failed.
		if err := s.flush(); err != nil {
			return err
		}
		all := pebble.KeyRange{Start: []byte(firstKey), End: []byte(endKey)}
		err := s.iterators.change(func() error {
			_, err := s.db.IngestAndExcise(context.Background(), st.tables, nil, nil, all)
			return err
		})
		if err := s.health.check(err); err != nil {
			return err
		}
		return s.flush() // so that flushCountFile reveals a manifest that has lost the ingest
	})
}
