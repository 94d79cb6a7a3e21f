package httpapi

import (
	"net/http"
	"net/http/pprof"
	"slices"
	"time"

	"paxosd"
	"paxosd/internal/server/input"
)

const okReply = `{"status":"ok"}` + "\n"

func (c *call) livez() error {
	select {
	case <-c.api.node.Done():
		return stopped.errorf("this node has stopped; its log says why")
	default:
		c.text(okReply)
		return nil
	}
}

func (c *call) readyz() error {
	c.text(okReply)
	return c.api.node.Status().Waiting
}

type statusReply struct {
	ID            string        `json:"id"`
	Cluster       string        `json:"cluster"`
	Format        int           `json:"format"`
	Mode          string        `json:"mode"`
	Leader        *string       `json:"leader"`
	LeaderAddress *string       `json:"leader_address"`
	Ballot        string        `json:"ballot"`
	AppliedSlot   uint64        `json:"applied_slot"`
	Ready         bool          `json:"ready"`
	Waiting       *string       `json:"waiting"`
	NoSpace       string        `json:"no_space,omitempty"`
	Members       []memberReply `json:"members"`
	Peers         []peerReply   `json:"peers"`
	Recent        []slotReply   `json:"recent"`
	Commands      uint64        `json:"commands"`
	Conflicts     uint64        `json:"conflicts"`
}

type peerReply struct {
	ID          string `json:"id"`
	Address     string `json:"address"`
	Reachable   bool   `json:"reachable"`
	AppliedSlot uint64 `json:"applied_slot"`
	Lag         uint64 `json:"lag"`
	Format      int    `json:"format"`
	Standing    string `json:"standing,omitempty"`
	Trouble     string `json:"trouble,omitempty"`
}

type slotReply struct {
	Slot     uint64 `json:"slot"`
	Origin   string `json:"origin"`
	Commands int    `json:"commands"`
}

func (c *call) status() error {
	s := c.api.node.Status()
	reply := statusReply{
		ID: s.Name, Cluster: s.Cluster, Format: s.Format, Mode: s.Mode.String(), Ballot: s.Ballot, AppliedSlot: s.Applied,
		Ready: s.Waiting == nil, Commands: s.Commands, Conflicts: s.Conflicts,
		Members: describeMembers(s.Members), Peers: []peerReply{}, Recent: []slotReply{},
	}
	if s.Leader != "" {
		reply.Leader, reply.LeaderAddress = &s.Leader, &s.LeaderAddress
	}
	if s.Waiting != nil {
		reply.Waiting = new(s.Waiting.Error())
	}
	if s.NoSpace != nil {
		reply.NoSpace = s.NoSpace.Error()
	}
	for _, p := range s.Peers {
		reply.Peers = append(reply.Peers, peerReply{p.Name, p.Address, p.Reachable, p.Applied, p.Lag, p.Format, p.Standing, p.Trouble})
	}
	for _, slot := range s.Recent {
		reply.Recent = append(reply.Recent, slotReply{slot.Slot, slot.Origin, slot.Commands})
	}
	return c.encode(reply)
}

func (c *call) metrics() error {
	c.started = true
	c.api.metrics.handler.ServeHTTP(c.w, c.r)
	return nil
}

func (c *call) openAPI() error {
	c.contentType = []string{"application/yaml"}
	c.text(paxosd.OpenAPI)
	return nil
}

func (c *call) backup() error {
	a := c.api
	if !a.backups.tryTake(1, a.limits.backups) {
		return busy.errorf("this node already sends %d backups; try again when one has ended", a.limits.backups)
	}
	defer a.backups.release(1)

	ctx, cancel := c.wait()
	defer cancel()
	c.contentType = []string{"application/octet-stream"}
	return a.node.Backup(ctx, patientReply{c})
}

// A patientReply has no write deadline, and waits for its client for as long as the connection lasts. A backup may
// feed a tape, or a program that asks for a passphrase. The wait is safe, because only operators can ask for a
// backup, and only a few at a time.
type patientReply struct{ *call }

func (r patientReply) Write(p []byte) (int, error) {
	r.start(http.StatusOK)
	if r.r.Method == http.MethodHead {
		return 0, http.ErrBodyNotAllowed // so that no more of the reply is made
	}
	_ = http.NewResponseController(r.w).SetWriteDeadline(time.Time{})
	return r.w.Write(p)
}

var profiles = []string{"profile", "trace", "heap", "allocs", "goroutine", "threadcreate"}

// recorders are the profiles that are recorded over time. Go can record only one of each at a time.
var recorders = map[string]http.HandlerFunc{"profile": pprof.Profile, "trace": pprof.Trace}

// profile serves one of Go's profiles.
func (c *call) profile() error {
	if !slices.Contains(profiles, c.name) {
		return notFound.errorf("there is no profile %s; there are %s", input.Quote(c.name), input.InWords(profiles))
	}
	if c.query.given&paramSeconds != 0 && c.query.given&paramDebug != 0 {
		return badRequest.errorf("give seconds or debug, not both")
	}
	handler := pprof.Handler(c.name)
	if record, ok := recorders[c.name]; ok {
		if !c.api.profiles.tryTake(1, 1) {
			return busy.errorf("this node is already recording a profile; try again when that has ended")
		}
		defer c.api.profiles.release(1)
		handler = record
	} else {
		if !c.api.dumps.tryTake(1, c.api.limits.dumps) {
			return busy.errorf("this node already sends %d profiles; try again when one has ended", c.api.limits.dumps)
		}
		defer c.api.dumps.release(1)
	}
	c.started = true
	handler.ServeHTTP(c.w, c.r)
	return nil
}
