package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	goclient "paxosd/client"
)

// A sharedCluster is paxosd through its Go client, with one for each node in use.
type sharedCluster struct {
	listCluster
	clients []*goclient.Client
}

func share(ctx context.Context, l listCluster) (cluster, error) {
	s := sharedCluster{listCluster: l}
	for _, address := range l.addresses {
		c, err := goclient.New(goclient.Config{Endpoints: []string{address}})
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, c.Close)
		s.clients = append(s.clients, c)
	}
	return s, nil
}

func (s sharedCluster) dial(ctx context.Context, i int) (client, error) {
	return &sharedClient{ctx: ctx, shared: s.clients[i%len(s.clients)]}, nil
}

type sharedClient struct {
	ctx    context.Context
	shared *goclient.Client
	values []any
}

func (c *sharedClient) append(values [][]byte) error {
	c.values = c.values[:0]
	for _, value := range values {
		c.values = append(c.values, json.RawMessage(value))
	}
	_, err := c.shared.Append(c.ctx, "", c.values...)
	return err
}

func (c *sharedClient) readLast(want []byte) error {
	last, _, err := c.shared.Last(c.ctx, "")
	if err == nil && !bytes.Equal(last.Value, want) {
		return fmt.Errorf("read %.100s, not %s", last.Value, want)
	}
	return err
}
