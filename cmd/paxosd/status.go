package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"paxosd/internal/engine/cluster"
)

// A nodeStatus is the part of GET /status that people are shown.
type nodeStatus struct {
	ID, Cluster, Mode string
	Leader, Ballot    string
	AppliedSlot       uint64 `json:"applied_slot"`
	Format            int
	Ready             bool
	Waiting           string
	NoSpace           string `json:"no_space"`
	Members           []member
	Peers             []struct {
		ID          string
		Reachable   bool
		AppliedSlot uint64 `json:"applied_slot"`
		Lag         uint64
		Format      int
		Standing    string
		Trouble     string
	}
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the cluster, as the first node that answers sees it",
		Args:  arguments(0, 0),
	}
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		var status nodeStatus
		raw, err := fetch(ctx, s.Client, http.MethodGet, "/status", nil, &status)
		if err != nil {
			return err
		}
		if s.json {
			return printJSON(s.OutOrStdout(), raw)
		}
		return status.print(s.OutOrStdout())
	})
}

func (s nodeStatus) print(w io.Writer) error {
	state, mode := "ready", s.Mode
	if !s.Ready {
		state = "not ready: " + s.Waiting
	}
	if s.Mode == "leader" {
		mode += ", led by " + cmp.Or(s.Leader, "nobody")
	}
	facts := [][]any{
		{"Node:", s.ID + ", " + state}, {"Cluster:", cmp.Or(s.Cluster, "none yet")},
		{"Format:", s.format()}, {"Mode:", mode}, {"Ballot:", s.Ballot},
	}
	if s.NoSpace != "" {
		facts = append(facts, []any{"Appends:", "refused; " + s.NoSpace})
	}
	err := printTable(w, facts)
	if err != nil || len(s.Members) == 0 {
		return err
	}
	rows := [][]any{{"MEMBER", "ADDRESS", "WEIGHT", "STATE", "APPLIED", "LAG"}}
	for _, m := range s.Members {
		rows = append(rows, append([]any{m.ID, m.Address, m.Weight}, s.progress(m)...))
	}
	fmt.Fprintln(w)
	err = printTable(w, rows)
	for _, p := range s.Peers {
		if p.Trouble != "" && err == nil {
			_, err = fmt.Fprintln(w, printable(p.ID+": "+p.Trouble))
		}
	}
	return err
}

// format gives the cluster's format, and names the members that keep it from rising.
func (s nodeStatus) format() string {
	format := max(s.Format, 1) // a node of format 1 does not say
	var older []string
	for _, p := range s.Peers {
		if s.Format != 0 && format < cluster.NewestFormat && (!p.Reachable || p.Format <= format) {
			older = append(older, p.ID)
		}
	}
	if len(older) == 0 {
		return strconv.Itoa(format)
	}
	return fmt.Sprintf("%d; the next waits for %s", format, strings.Join(older, ", "))
}

// progress gives a member's state, applied slot and lag.
func (s nodeStatus) progress(m member) []any {
	switch {
	case m.Vacant:
		return []any{"vacant", "-", "-"}
	case m.ID == s.ID:
		return []any{"this node", s.AppliedSlot, "-"}
	}
	for _, p := range s.Peers {
		if p.ID == m.ID && p.Reachable {
			return []any{cmp.Or(p.Standing, "reachable"), p.AppliedSlot, p.Lag}
		}
	}
	return []any{"unreachable", "-", "-"}
}
