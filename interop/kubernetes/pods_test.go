package kubernetes

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// A story is a cluster, and what has been appended to it.
type story struct {
	*kubelet
	pods []*pod
	list string // as `paxosd list` prints it
}

// Each step starts from the cluster that the one before it left.
func TestPodsFoundMoveScaleAndUpgrade(t *testing.T) {
	s := &story{kubelet: newKubelet(t, render(t, "base"))}
	s.setSecret(map[string]string{"secret": "the secret\n", "token": "the token\n"})

	t.Log("the founders start before their names resolve")
	for i := range int(*s.set.Spec.Replicas) {
		s.pods = append(s.pods, s.start(i, byte(10+i)))
	}
	s.wantNotReady(s.pods...)
	s.settle(3)

	t.Log("two pods return at each other's addresses, and their names follow late")
	s.pods[1].delete()
	s.pods[2].delete()
	s.pods[1], s.pods[2] = s.start(1, 12), s.start(2, 11)
	time.Sleep(time.Second) // for paxosd-0 to reach each of them under the other's name
	s.settle(3)

	t.Log("two more pods join, and a rolling update moves the founders")
	s.manifests = render(t, "scaled")
	s.pods[0].takeClients()
	for i := len(s.pods); i < int(*s.set.Spec.Replicas); i++ {
		s.pods = append(s.pods, s.start(i, byte(10+i)))
	}
	s.wantNotReady(s.pods[3:]...)
	s.settle(5)
	s.pods[4].takeClients()
	for i, old := range slices.Backward(s.pods[:3]) {
		old.delete()
		s.append(s.pods[4])
		s.pods[i] = s.start(i, byte(20+i))
		s.awaitReady()
	}
	s.settle(5)

	t.Log("the cluster shrinks to three")
	s.pods[1].takeClients()
	for _, p := range slices.Backward(s.pods[3:]) {
		s.pods[0].exec("member", "remove", p.name)
	}
	for _, p := range s.pods[3:] {
		p.delete()
	}
	s.pods = s.pods[:3]
	s.settle(3)

	t.Log("a founder loses its volume")
	s.pods[0].delete()
	check(t, os.RemoveAll(s.claim(s.pods[0].name)))
	s.pods[0] = s.start(0, 30)
	s.wantNotReady(s.pods[0])
	s.settle(3)
}

// wantNotReady gives pods without a name the time to fail their liveness probes.
func (s *story) wantNotReady(pods ...*pod) {
	s.t.Helper()
	time.Sleep(time.Second)
	for _, p := range pods {
		if p.ready() {
			s.t.Fatalf("%s is ready, though no peer can know where it is", p.name)
		}
	}
}

// awaitReady publishes every name first.
func (s *story) awaitReady() {
	s.t.Helper()
	for _, p := range s.pods {
		p.publish()
	}
	for _, p := range s.pods {
		proctest.Await(s.t, p.name+" to be ready", p.ready)
	}
}

func (s *story) append(through *pod) {
	n := strings.Count(s.list, "\n")
	through.exec("append", fmt.Sprint(n))
	s.list += fmt.Sprintf("%d\t%[1]d\n", n)
}

// settle wants every pod ready, with this many voters and with the whole list.
func (s *story) settle(voters int) {
	s.t.Helper()
	s.awaitReady()
	s.append(s.pods[len(s.pods)-1])
	for _, p := range s.pods {
		if got := p.exec("list"); got != s.list {
			s.t.Fatalf("%s lists %q, want %q", p.name, got, s.list)
		}
	}
	if members := s.pods[0].exec("member", "list"); strings.Count(members, " voter\n") != voters || strings.Count(members, "\n") != 1+voters {
		s.t.Fatalf("want %d voters, got:\n%s", voters, members)
	}
}
