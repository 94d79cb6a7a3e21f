package handler

import (
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/life"
	"paxosd/internal/storage/disk/simdisk"
	"paxosd/internal/storage/kv"
	"paxosd/internal/storage/room"
	"paxosd/paxos"
)

// recorder is an Env in which nothing happens but that messages are kept.
type recorder struct {
	Env
	sent   []paxos.Message
	status Status
}

func (r *recorder) Send(_ string, m paxos.Message) { r.sent = append(r.sent, m) }
func (r *recorder) ToProposer(m paxos.Message)     { r.sent = append(r.sent, m) }
func (r *recorder) ToAcceptor(paxos.Message)       {}
func (r *recorder) Became(life.Edge)               {}
func (r *recorder) Applied(paxos.Entry)            {}
func (r *recorder) Time() time.Time                { return time.Unix(1e9, 0) }
func (r *recorder) Disk() room.Disk                { return room.Disk{} }
func (r *recorder) Flush() error                   { return nil }
func (r *recorder) Publish(s *Status)              { r.status = *s }

func openSoleFounder(t *testing.T) (*ProposerLearner, *Acceptor, *recorder) {
	env, random := &recorder{}, rand.New(rand.NewPCG(1, 1))
	h, a, err := openHandlers(Config{
		Name: "n1", Address: "n1:1", Peers: map[string]string{"n1": "n1:1"}, CheckpointSlots: 10,
		WAL: simdisk.New(random), Store: kv.NewMemory(), Random: random, Logger: slog.New(slog.DiscardHandler), Env: env,
	})
	if err != nil {
		t.Fatal(err)
	}
	return h, a, env
}

func handle(t *testing.T, h *ProposerLearner, now time.Duration, messages ...paxos.Message) {
	t.Helper()
	if _, err := h.Handle(now, messages); err != nil {
		t.Fatal(err)
	}
}

func TestASoleFounderThatIsCalledForReturnsToItsCluster(t *testing.T) {
	h, _, env := openSoleFounder(t)
	old := cluster.Charter{Founders: paxos.Members{{ID: "n1#old", Address: "n1:1", Weight: 1}}}
	from := paxos.Message{Cluster: old.ID(), From: "n2#x", To: "n1#old", Address: "n2:1", Body: cluster.Heartbeat{}}
	handle(t, h, 0)
	handle(t, h, soleFounderWait-1, from)
	handle(t, h, time.Minute)
	if len(env.sent) != 1 || env.sent[0].Body.Kind() != "hello" || env.status.Cluster != "" {
		t.Fatalf("it sent %v, and is in the cluster %q", env.sent, env.status.Cluster)
	}
	from.To, from.Body = h.self, cluster.Welcome{Charter: old}
	handle(t, h, time.Minute, from)
	if env.status.Cluster != old.ID() {
		t.Errorf("it is in the cluster %q", env.status.Cluster)
	}
}

func TestAnAcceptorAnswersOnlyItsOwnClusterAndIdentity(t *testing.T) {
	h, a, env := openSoleFounder(t)
	prepare := func(cluster string, to paxos.ID) paxos.Message {
		return paxos.Message{Cluster: cluster, From: "n2#x", To: to, Body: paxos.Prepare{Ballot: paxos.Ballot{Round: 1}}}
	}
	err := a.Handle([]paxos.Message{
		prepare("", h.self), prepare("ours", h.self),
		{Cluster: "ours", First: 1, Body: progress{peersHeard: true}},
		prepare("theirs", h.self), prepare("ours", "n1#old"), prepare("ours", h.self),
	})
	if err != nil || len(env.sent) != 1 {
		t.Errorf("it sent %v, %v", env.sent, err)
	}
}

func TestAnAcceptorWhoseNodeIsFarBehindHoldsBoundedVotes(t *testing.T) {
	h, a, env := openSoleFounder(t)
	accept := func(slot paxos.Slot) (answered bool) {
		before := len(env.sent)
		err := a.Handle([]paxos.Message{
			{Cluster: "ours", First: 1, Body: progress{peersHeard: true}},
			{Cluster: "ours", From: "n2#x", To: h.self, Body: paxos.Accept{Ballot: paxos.Ballot{Round: 1}, Slot: slot}},
		})
		return err == nil && len(env.sent) > before
	}
	accept(1)
	a.held = maxHeld - 1
	if !accept(100) || accept(101) || !accept(paxos.Alpha) {
		t.Errorf("it must stop voting far ahead, and go on where its own node needs it; it sent %v", env.sent)
	}
}

func TestAnOldCopyOfADirectoryIsInDoubtWhenItMeetsItsOwnFuture(t *testing.T) {
	h, _, env := openSoleFounder(t)
	handle(t, h, 0)
	handle(t, h, soleFounderWait)
	future := paxos.Value{ID: paxos.ValueID{Origin: h.self, Boot: h.boot + 1, Seq: 1}, Data: []byte{0}}
	handle(t, h, time.Second, paxos.Message{
		Cluster: h.replica.Cluster, From: "n2#x", To: h.self, Body: paxos.Chosen{Entries: []paxos.Entry{{Slot: 1, Value: future}}},
	})
	if env.status.Standing != cluster.InDoubt {
		t.Fatalf("its standing is %q", env.status.Standing)
	}
}
