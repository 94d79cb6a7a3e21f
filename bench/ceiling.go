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

func startCeiling(ctx context.Context, g *group) (cluster, int, error) {
	m, err := g.startMembers(ceiling, 1)
	if err != nil {
		return nil, 0, err
	}
	return listCluster{addresses: m.Clients}, 0, await(ctx, func() error { return probe(ctx, m.Clients[0], "/list") })
}
