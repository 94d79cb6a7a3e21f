package main

import (
	"context"
	"encoding/json"

	goclient "paxosd/client"
)

// A sharedCluster is paxosd through its Go client.
type sharedCluster struct{ listCluster }

func (s sharedCluster) dial(ctx context.Context, node int) (client, error) {
	c, err := goclient.New(goclient.Config{Endpoints: s.addresses[node : node+1]})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, c.Close)
	return &sharedClient{ctx: ctx, shared: c}, nil
}

type sharedClient struct {
	ctx    context.Context
	shared *goclient.Client
	values []any
}

func (c *sharedClient) share() client { return &sharedClient{ctx: c.ctx, shared: c.shared} }

// append leaves the key to the library, which always sends one.
func (c *sharedClient) append(_ string, values [][]byte) error {
	c.values = c.values[:0]
	for _, value := range values {
		c.values = append(c.values, json.RawMessage(value))
	}
	_, err := c.shared.Append(c.ctx, "", c.values...)
	return err
}
