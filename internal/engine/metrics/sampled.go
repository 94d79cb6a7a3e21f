package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/engine/cluster"
)

// A sampled metric is read from the node's status at each scrape, so the handlers
// do nothing for it.
type sampled struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

var allSampled []*sampled

func define(kind prometheus.ValueType, name, help string, labels ...string) *sampled {
	s := &sampled{prometheus.NewDesc("paxosd_"+name, help, labels, nil), kind}
	allSampled = append(allSampled, s)
	return s
}

const (
	counter = prometheus.CounterValue
	gauge   = prometheus.GaugeValue
)

var (
	conflicts   = define(counter, "conflicts_total", "Times outbid in phase 1 (prepare) or phase 2 (accept), and slots that went to another value (slot).", "kind")
	ballots     = define(counter, "ballots_total", "Ballots started.")
	retries     = define(counter, "proposal_retries_total", "Proposals sent again under a higher ballot or in a higher slot.")
	commands    = define(counter, "commands_applied_total", "Commands applied.")
	checkpoints = define(counter, "checkpoints_total", "Checkpoints made.")
	snapshots   = define(counter, "snapshots_installed_total", "Snapshots installed.")
	mismatches  = define(counter, "replica_mismatches_total", "Times that a peer's state was found to differ from this node's.")

	applied   = define(gauge, "applied_slot", "The last slot applied.")
	depth     = define(gauge, "queue_depth", "Messages and requests that wait for a handler.", "handler")
	ready     = define(gauge, "ready", "1 if this node can serve requests now. A full disk may still refuse appends.")
	quorum    = define(gauge, "quorum_reachable", "1 if this node reaches a quorum.")
	leader    = define(gauge, "is_leader", "1 if this node leads.")
	reachable = define(gauge, "peer_reachable", "1 if messages flow both ways between this node and the peer.", "peer")
	lag       = define(gauge, "peer_lag_slots", "Slots by which the peer is behind this node.", "peer")

	format   = define(gauge, "cluster_format", "The format of what the cluster stores and sends.")
	standing = define(gauge, "standing", "1 while this node counts towards no quorum for that reason.", "reason")
	setAside = define(gauge, "set_aside_copies", "Damaged logs and states that this node has set aside.")
	offset   = define(gauge, "clock_offset_seconds", "How far this node's clock is ahead of the median of the members' clocks.")
	ahead    = define(gauge, "log_time_ahead_seconds", "How far log time is ahead of that median, or 0.")

	diskFree   = define(gauge, "disk_free_bytes", "Space left on the file system of the data directory.")
	diskSize   = define(gauge, "disk_size_bytes", "The size of that file system.")
	diskSpare  = define(gauge, "disk_spare_bytes", "How much this node's state may grow before writes are refused; negative if it lacks room.")
	noSpace    = define(gauge, "no_space", "1 while this node refuses writes that would grow the state, for lack of room on some member.")
	stateBytes = define(gauge, "state_bytes", "Space that the replicated state takes on disk.")
)

func collect(s Sample, emit func(*sampled, float64, ...string)) {
	emit(conflicts, float64(s.PrepareConflicts), "prepare")
	emit(conflicts, float64(s.AcceptConflicts), "accept")
	emit(conflicts, float64(s.SlotConflicts), "slot")
	emit(ballots, float64(s.Ballots))
	emit(retries, float64(s.Retries))
	emit(commands, float64(s.Commands))
	emit(checkpoints, float64(s.Checkpoints))
	emit(snapshots, float64(s.Snapshots))
	emit(mismatches, float64(s.Mismatches))

	emit(applied, float64(s.Applied))
	emit(depth, float64(s.ProposerQueue), "proposer-learner")
	emit(depth, float64(s.AcceptorQueue), "acceptor")
	emit(ready, flag(s.Self != "" && s.Waiting == nil))
	emit(quorum, flag(s.Quorum))
	emit(leader, flag(s.Self != "" && s.Leader == s.Self))
	emit(format, float64(s.Format))
	for _, reason := range cluster.Standings {
		emit(standing, flag(s.Standing == reason), string(reason))
	}
	emit(standing, flag(s.Healing || s.Standing == cluster.Damaged), "healing")
	emit(standing, flag(s.Disputed), "disputed")
	emit(setAside, float64(s.SetAside))
	emit(diskFree, float64(s.Disk.Free))
	emit(diskSize, float64(s.Disk.Size))
	emit(diskSpare, float64(min(s.Disk.Spare(), s.Disk.Size)))
	emit(noSpace, flag(s.NoSpace != nil))
	emit(stateBytes, float64(s.StateBytes))
	emit(offset, float64(s.ClockOffset)/1000)
	emit(ahead, float64(s.LogTimeAhead)/1000)
	for _, p := range s.Peers {
		emit(reachable, flag(p.Reachable), p.ID.Name())
		emit(lag, float64(p.Lag), p.ID.Name())
	}
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
