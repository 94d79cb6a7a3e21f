package client

import (
	"context"
	"net/http"
)

const clusterHeader = "Paxosd-Cluster"

// ClusterID gives the ID of the cluster that answers. A cluster that is restored from
// a backup has a new one, and may hold other entries at the same indexes. So a program
// that stores an index should store the ID with it, and pass it to [Client.ForCluster].
//
// The ID is empty if the node is of a release that does not send it.
func (c *Client) ClusterID(ctx context.Context) (string, error) {
	return c.askCluster(ctx, request{method: http.MethodGet, path: "/list?limit=0"}, new(listReply))
}

// ForCluster gives a client whose calls no cluster but that one will take. They fail
// elsewhere with an error that wraps [ErrOtherCluster]. The ID "" is any cluster.
// The two clients share their connections.
func (c *Client) ForCluster(id string) *Client {
	held := &Client{endpoints: c.endpoints, transport: c.transport, token: c.token, timeout: c.timeout, cluster: id}
	held.combiner = combiner{send: held.sendParts, lines: map[lineKey]*line{}}
	return held
}

// staysWith gives the client for the requests that go on from a reply of that cluster.
func (c *Client) staysWith(cluster string) *Client {
	if c.cluster != "" || cluster == "" {
		return c
	}
	return c.ForCluster(cluster)
}
