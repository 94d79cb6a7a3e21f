package ui

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"sync"

	"github.com/go-chi/chi/v5"

	"paxosd/internal/server/dev"
	"paxosd/internal/server/input"
)

// A Lab is the page with controls that break a dev cluster. The controls ask for
// no credential, so it relies on httpapi to keep other origins' pages out.
type Lab struct {
	rivals    rivals
	transport http.Transport // with no proxy: it only ever dials the cluster's nodes
	stopping  sync.Mutex     // so that two pages cannot stop each other's node
}

// Mount is a [dev.Config.Mount]. One Lab serves all nodes of one cluster.
func (l *Lab) Mount(c *dev.Cluster, self string, r chi.Router) {
	mountPage(r, bytes.Replace(index, []byte(`data-command="serve"`), []byte(`data-command="dev"`), 1))
	d := desk{l, c, self}
	get(r, "/ui/dev", d.state)

	for _, route := range []string{"status", "lists", "lists/{name}", "lists/{name}/retention"} {
		get(r, "/ui/dev/nodes/{node}/"+route, d.forward)
	}
	r.Post("/ui/dev/nodes/{node}/lists/{name}/append", d.forward)
	r.Post("/ui/dev/nodes/{node}/lists/{name}/trim", d.forward)
	r.Put("/ui/dev/nodes/{node}/lists/{name}/retention", d.forward)
	r.Delete("/ui/dev/nodes/{node}/lists/{name}", d.forward)

	for pattern, act := range map[string]func(*http.Request) error{
		"nodes/{node}/stop":  d.stop,
		"nodes/{node}/start": func(r *http.Request) error { return c.StartNode(chi.URLParam(r, "node")) },
		"nodes/{node}/cut":   d.onEveryLink(c.Cut),
		"nodes/{node}/heal":  d.onEveryLink(c.Heal),
		"links/{a}/{b}/cut":  onLink(c.Cut),
		"links/{a}/{b}/heal": onLink(c.Heal),
		"loss/{number}":      withNumber(100, func(percent int) error { return c.SetLoss(float64(percent) / 100) }),
		"rivals/{number}":    withNumber(maxRivalRate, func(rate int) error { return l.rivals.set(c, rate) }),
		"repair":             d.repair,
	} {
		r.Post("/ui/dev/"+pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := act(r); err != nil {
				refuse(w, http.StatusBadRequest, problem{"bad_request", err.Error(), "rejected"})
				return
			}
			d.state(w, r)
		})
	}
}

// Close ends the rival clients for good.
func (l *Lab) Close() {
	l.rivals.close()
	l.transport.CloseIdleConnections()
}

// A desk is the lab as one node serves it.
type desk struct {
	*Lab
	cluster *dev.Cluster
	self    string
}

type labState struct {
	Self   string     `json:"self"`
	Nodes  []labNode  `json:"nodes"`
	Cut    []dev.Link `json:"cut"`
	Loss   int        `json:"loss"`   // percent
	Rivals int        `json:"rivals"` // appends a second, from each
}

// A labNode includes the node's position in the log, although /status has that too. Here it is read from all nodes
// at once. If the page asked each node in turn, the first to answer would seem to be behind.
type labNode struct {
	ID      string    `json:"id"`
	URL     string    `json:"url"`
	Applied uint64    `json:"applied_slot"`
	Recent  []labSlot `json:"recent"`
	Running bool      `json:"running"`
}

type labSlot struct {
	Slot     uint64 `json:"slot"`
	Origin   string `json:"origin"`
	Commands int    `json:"commands"`
}

func describe(n dev.Node) labNode {
	described := labNode{ID: n.Name, URL: n.URL, Recent: []labSlot{}, Running: n.Node != nil}
	if described.Running {
		status := n.Node.Status()
		described.Applied = status.Applied
		for _, slot := range status.Recent {
			described.Recent = append(described.Recent, labSlot(slot))
		}
	}
	return described
}

func (d desk) state(w http.ResponseWriter, _ *http.Request) {
	faults := d.cluster.Faults()
	state := labState{
		Self: d.self, Cut: append([]dev.Link{}, faults.Cut...),
		Loss: int(math.Round(faults.Loss * 100)), Rivals: int(d.rivals.rate.Load()),
	}
	for _, n := range d.cluster.Nodes() {
		state.Nodes = append(state.Nodes, describe(n))
	}
	reply(w, http.StatusOK, state)
}

// running finds a node, if there is one of that name and it runs.
func (d desk) running(name string) (dev.Node, bool) {
	for _, n := range d.cluster.Nodes() {
		if n.Name == name {
			return n, n.Node != nil
		}
	}
	return dev.Node{}, false
}

// stop stops a node other than the one that serves the page. So one node always runs, and its page can start the
// others again.
func (d desk) stop(r *http.Request) error {
	name := chi.URLParam(r, "node")
	if name == d.self {
		return fmt.Errorf("%s serves this page; stop it from another node's page", name)
	}
	d.stopping.Lock()
	defer d.stopping.Unlock()
	if _, ok := d.running(d.self); !ok {
		return fmt.Errorf("%s, which serves this page, has been stopped", d.self)
	}
	return d.cluster.StopNode(name)
}

func (d desk) repair(*http.Request) (err error) {
	d.cluster.HealAll()
	for _, n := range d.cluster.Nodes() {
		err = errors.Join(err, d.cluster.StartNode(n.Name))
	}
	return err
}

func (d desk) onEveryLink(change func(a, b string) error) func(*http.Request) error {
	return func(r *http.Request) error {
		name := chi.URLParam(r, "node")
		for _, other := range d.cluster.Nodes() {
			if other.Name == name {
				continue
			}
			if err := change(name, other.Name); err != nil {
				return err
			}
		}
		return nil
	}
}

func onLink(change func(a, b string) error) func(*http.Request) error {
	return func(r *http.Request) error { return change(chi.URLParam(r, "a"), chi.URLParam(r, "b")) }
}

func withNumber(most int, use func(int) error) func(*http.Request) error {
	return func(r *http.Request) error {
		text := chi.URLParam(r, "number")
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 || n > most {
			return fmt.Errorf("%s is not a whole number from 0 to %d", input.Quote(text), most)
		}
		return use(n)
	}
}

// A problem has the form of the client API's errors, so the page reads both alike.
type problem struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Outcome string `json:"outcome"`
}

func refuse(w http.ResponseWriter, status int, p problem) {
	reply(w, status, map[string]problem{"error": p})
}

func reply(w http.ResponseWriter, status int, body any) {
	startJSON(w, status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the browser has gone
}

func startJSON(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
}
