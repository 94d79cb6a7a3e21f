package httpapi

import (
	"cmp"
	"fmt"
	"sync/atomic"

	"paxosd/internal/server/input"
	"paxosd/node"
)

// statusCache keeps what a node's status has said and will not take back, to spare each request
// the cost of asking.
type statusCache struct {
	cluster atomic.Pointer[[]string] // as a header's value
	format  atomic.Int64             // the cluster has at least this one
}

// checkCluster names the cluster in the reply, and refuses a request that is meant for
// another. After a restore, an index that a reader holds is of another entry.
func (c *call) checkCluster() error {
	own := c.api.cached.cluster.Load()
	if own == nil {
		if id := c.api.node.Status().Cluster; id != "" {
			own = &[]string{id}
			c.api.cached.cluster.Store(own)
		}
	}
	if own != nil {
		c.w.Header()["Paxosd-Cluster"] = *own
	}
	meant := c.r.Header["Paxosd-Cluster"]
	if c.query.cluster != "" {
		meant = append([]string{c.query.cluster}, meant...)
	}
	for _, id := range meant {
		switch {
		case own == nil:
			return cmp.Or(c.api.node.Status().Waiting, node.ErrNotReady)
		case id != (*own)[0]:
			return otherCluster.errorf("this is cluster %s, not %s; if it was restored from a backup, its indexes may hold other entries",
				(*own)[0], input.Quote(id))
		}
	}
	return nil
}

// needFormat refuses what a cluster of a lower format cannot do, and says whom that waits for.
func (a *API) needFormat(format int, what string) error {
	if a.cached.format.Load() >= int64(format) {
		return nil
	}
	status := a.node.Status()
	if status.Format >= format {
		a.cached.format.Store(int64(status.Format))
		return nil
	}
	if status.Waiting != nil {
		return status.Waiting
	}
	var late []string
	for _, p := range status.Peers {
		if !p.Reachable {
			late = append(late, fmt.Sprintf("%s (unreachable)", p.Name))
		} else if p.Format < format {
			late = append(late, p.Name)
		}
	}
	if late == nil {
		return upgrading.errorf("%s needs format %d, to which the cluster is about to rise", what, format)
	}
	return upgrading.errorf("%s needs format %d, and the cluster stays at format %d until a paxosd that supports it runs on %s",
		what, format, status.Format, input.InWords(late))
}
