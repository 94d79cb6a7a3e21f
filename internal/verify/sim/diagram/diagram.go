// Package diagram draws a recorded run as one self-contained page.
package diagram

import (
	_ "embed"
	"html/template"
	"io"
	"strings"

	"paxosd/internal/verify/sim"
	"paxosd/paxos"
)

var (
	//go:embed page.html
	source string
	//go:embed page.css
	style string
	//go:embed page.js
	script string
)

// A run is what the page's script is given. Times are in microseconds.
type run struct {
	Nodes  []string `json:"nodes"`
	End    int64    `json:"end"`
	Events []event  `json:"events"`
}

type event struct {
	At      int64    `json:"at"`
	Kind    sim.Kind `json:"kind"`
	Node    string   `json:"node,omitempty"`
	Role    string   `json:"role"`
	Text    string   `json:"text"`
	To      string   `json:"to,omitempty"`
	Type    string   `json:"type,omitempty"`
	Fate    sim.Fate `json:"fate,omitempty"`
	Arrived int64    `json:"arrived,omitempty"`
	Ballot  string   `json:"ballot,omitempty"`
	Bidder  string   `json:"bidder,omitempty"`
}

// Write writes the page for a result of [sim.Record].
func Write(w io.Writer, r *sim.Result) error {
	page, err := template.New("page").Parse(source)
	if err != nil {
		return err
	}
	data := run{Nodes: r.Nodes, End: r.Elapsed.Microseconds(), Events: make([]event, len(r.Events))}
	for i, e := range r.Events {
		data.Events[i] = event{
			At: e.At.Microseconds(), Kind: e.Kind, Node: e.Node, Role: e.Role, Text: e.Text,
			To: e.To, Type: e.Type, Fate: e.Fate, Arrived: e.Arrived.Microseconds(), Bidder: e.Ballot.Member.Name(),
		}
		if e.Ballot != (paxos.Ballot{}) {
			data.Events[i].Ballot = e.Ballot.String()
		}
	}
	return page.Execute(w, map[string]any{
		"Result": r, "Plan": strings.Split(r.Plan.String(), "\n"), "Seconds": sim.Seconds(r.Elapsed),
		"Run": data, "Style": template.CSS(style), "Script": template.JS(script),
	})
}
