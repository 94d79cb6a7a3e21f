package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/storage/disk"
)

// TimeSyncs gives dir with the syncs of its files measured.
func (m *Node) TimeSyncs(dir disk.Dir) disk.Dir { return timedDir{dir, m.syncs} }

type timedDir struct {
	disk.Dir
	syncs prometheus.Observer
}

func (d timedDir) Create(name string) (disk.File, error) { return d.timed(d.Dir.Create(name)) }

func (d timedDir) Open(name string) (disk.File, error) { return d.timed(d.Dir.Open(name)) }

func (d timedDir) timed(f disk.File, err error) (disk.File, error) {
	if err != nil {
		return nil, err
	}
	return timedFile{f, d.syncs}, nil
}

type timedFile struct {
	disk.File
	syncs prometheus.Observer
}

func (f timedFile) Sync() error {
	start := time.Now()
	defer func() { f.syncs.Observe(time.Since(start).Seconds()) }()
	return f.File.Sync()
}
