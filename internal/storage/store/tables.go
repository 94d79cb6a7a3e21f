package store

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// sampledTables bounds the tables that EstimateSize opens.
const sampledTables = 32

// liveTables gives the size of each table file that the state needs, by name. The size is 0 if only a
// part of the file is live, since Pebble then reports only the size of that part.
func (s *Store) liveTables() (map[string]uint64, error) {
	levels, err := s.db.SSTables()
	tables := map[string]uint64{}
	for _, table := range slices.Concat(levels...) {
		if table.Virtual {
			table.Size = 0
		}
		tables[table.BackingSSTNum.String()+".sst"] = table.Size
	}
	return tables, err
}

// readTable gives read the table in f, without Pebble's cache, and closes f.
func (s *Store) readTable(f vfs.File, read func(table *sstable.Reader, size int64) error) error {
	file, err := sstable.NewSimpleReadable(f)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	table, err := sstable.NewReader(context.Background(), file, s.opts.MakeReaderOptions())
	if err != nil {
		return errors.Join(err, f.Close())
	}
	return errors.Join(read(table, file.Size()), table.Close())
}

// EstimateSize gives about the length of an export of the store as it is now.
// Tables are compressed, and a sample of them tells by how much.
func (v *View) EstimateSize() (size int64, err error) {
	err = v.use(func() error {
		tables, err := v.store.liveTables()
		var stored uint64
		for _, size := range tables {
			stored += size
		}
		size = int64(float64(stored) * v.store.expansion(slices.Collect(maps.Keys(tables))))
		return err
	})
	return size, err
}

// expansion estimates how many bytes of keys and values each byte of a table holds, from a sample of
// the named tables.
func (s *Store) expansion(names []string) float64 {
	raw, stored := 1.0, 1.0
	for _, name := range names[:min(len(names), sampledTables)] {
		f, err := s.fs.Open(s.fs.PathJoin(s.path, name))
		if err != nil {
			continue // a compaction has removed it
		}
		// Damage is for the export to find.
		_ = s.readTable(f, func(table *sstable.Reader, size int64) error {
			p, err := table.ReadPropertiesBlock(context.Background(), nil)
			if err == nil {
				raw, stored = raw+float64(p.RawKeySize+p.RawValueSize), stored+float64(size)
			}
			return err
		})
	}
	return raw / stored
}
