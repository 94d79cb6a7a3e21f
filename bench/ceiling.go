package main

import (
	"context"
	"io"
	"net/http"

	"github.com/go-chi/chi/v5"
)

// serveCeiling answers without doing anything: no server on chi can be faster.
func serveCeiling(m member) error {
	router := chi.NewRouter()
	nothing := func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, "{}\n")
	}
	router.Post("/append", nothing)
	router.Get("/list", nothing)
	return http.ListenAndServe(m.Clients[0], router)
}

type ceilingCluster struct{ listCluster }

func startCeiling(ctx context.Context, g *group) (cluster, error) {
	m, err := g.newMember(ceiling, 1)
	if err != nil {
		return nil, err
	}
	if err := g.startMembers(m); err != nil {
		return nil, err
	}
	return ceilingCluster{listCluster{addresses: m.Clients}}, await(ctx, func() error { return probe(ctx, m.Clients[0], "/list") })
}

func (c ceilingCluster) dial(ctx context.Context, _ int) (client, error) {
	conn, err := dialHTTP(ctx, c.addresses[0])
	return &ceilingClient{listClient{conn: conn}}, err
}

// A ceilingClient expects no value back.
type ceilingClient struct{ listClient }

func (c *ceilingClient) readLast([]byte) error { return c.listClient.readLast(nil) }
