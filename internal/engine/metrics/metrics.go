// Package metrics shows a node to Prometheus.
package metrics

import (
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/peer"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/room"
)

// A Sample is a node at the moment of a scrape.
type Sample struct {
	handler.Status
	ProposerQueue, AcceptorQueue int
	Storage
}

// Storage is the use of a node's disk.
type Storage struct {
	SetAside   int // damaged logs and states
	Disk       room.Disk
	StateBytes int64
}

// Node holds one node's metrics. Each exists from the start, at zero.
type Node struct {
	registry prometheus.Registerer
	sample   func() Sample

	syncs    prometheus.Histogram
	batches  prometheus.Histogram
	dropped  prometheus.Counter
	messages *prometheus.CounterVec
	byKind   map[string]prometheus.Counter
}

// New registers the metrics, unless registry is nil.
func New(registry prometheus.Registerer, sample func() Sample) (*Node, error) {
	m := &Node{
		registry: registry,
		sample:   sample,
		syncs: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "paxosd_fsync_duration_seconds", Help: "Time to sync the write-ahead log.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 2, 16),
		}),
		batches: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "paxosd_batch_size", Help: "Requests in each batch that this node proposed.",
			Buckets: prometheus.ExponentialBuckets(1, 2, 13),
		}),
		dropped: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "paxosd_dropped_messages_total", Help: "Messages lost because a handler's queue was full.",
		}),
		messages: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "paxosd_peer_messages_total", Help: "Messages sent to peers.",
		}, []string{"type"}),
		byKind: map[string]prometheus.Counter{},
	}
	for _, kind := range peer.Kinds() {
		m.byKind[kind] = m.messages.WithLabelValues(kind)
	}
	if registry != nil {
		if err := registry.Register(m); err != nil {
			return nil, fmt.Errorf("cannot register the node's metrics: %w", err)
		}
	}
	return m, nil
}

// Close unregisters the metrics.
func (m *Node) Close() error {
	if m.registry != nil {
		m.registry.Unregister(m)
	}
	return nil
}

// Sent counts a message to a peer.
func (m *Node) Sent(kind string) { m.byKind[kind].Inc() }

// Dropped counts a message that a queue had no room for.
func (m *Node) Dropped() { m.dropped.Inc() }

// Proposed counts a batch.
func (m *Node) Proposed(requests int) { m.batches.Observe(float64(requests)) }

func (m *Node) counted() []prometheus.Collector {
	return []prometheus.Collector{m.syncs, m.batches, m.dropped, m.messages}
}

// Describe implements [prometheus.Collector].
func (m *Node) Describe(out chan<- *prometheus.Desc) {
	for _, c := range m.counted() {
		c.Describe(out)
	}
	for _, s := range allSampled {
		out <- s.desc
	}
}

// Collect implements [prometheus.Collector].
func (m *Node) Collect(out chan<- prometheus.Metric) {
	for _, c := range m.counted() {
		c.Collect(out)
	}
	collect(m.sample(), func(s *sampled, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(s.desc, s.kind, value, labels...)
	})
}

// TimeSyncs wraps dir so that the time of each sync of its files is measured.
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
