package client

import (
	"context"
	"errors"
	"net/http"
)

const clusterHeader = "Paxosd-Cluster"

// ClusterID gives the ID of the cluster that answers. A cluster that is restored from
// a backup has a new one, and may hold other entries at the same indexes. So a program
// that stores an index should store the ID with it, and pass it to [Client.ForCluster].
//
// The ID is empty if the node is of a release that does not send it. The call needs
// the right to read.
func (c *Client) ClusterID(ctx context.Context) (string, error) {
	from, err := c.ask(ctx, request{method: http.MethodGet, path: "/list?limit=0"}, new(listReply))
	if errors.Is(err, ErrForbidden) {
		// A token that is limited to a prefix may have no right to the default list.
		// The listing is only the second choice, because older nodes lack that route.
		from, err = c.ask(ctx, request{method: http.MethodGet, path: "/lists?limit=1"}, new(page[ListInfo]))
	}
	return from.cluster, err
}

// ForCluster gives a client whose calls only the cluster with that ID will accept. At any other cluster they fail
// with an error that wraps [ErrOtherCluster]. The ID "" stands for any cluster. The two clients share their
// connections.
func (c *Client) ForCluster(id string) *Client {
	held := &Client{endpoints: c.endpoints, transport: c.transport, warner: c.warner, token: c.token, timeout: c.timeout, cluster: id}
	held.combiner = combiner{send: held.sendParts, queues: map[queueKey]*queue{}}
	return held
}

// staysWith gives a client that is tied to the cluster which has just answered, so that the later pages or entries
// of one loop cannot come from another cluster.
func (c *Client) staysWith(cluster string) *Client {
	if c.cluster != "" || cluster == "" {
		return c
	}
	return c.ForCluster(cluster)
}
