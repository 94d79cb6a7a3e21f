package kubernetes

import (
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// A nameServer stands in for the cluster's DNS. It knows only what the test has published.
type nameServer struct{ records sync.Map } // of full names, to a netip.Addr

func serveNames(t *testing.T, at netip.Addr) *nameServer {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(at, 53)))
	check(t, err)
	s := &nameServer{}
	var serving sync.WaitGroup
	serving.Go(func() {
		var strays sync.Once
		for packet := make([]byte, 1500); ; {
			n, from, err := conn.ReadFromUDP(packet)
			if err != nil {
				return
			}
			var m dnsmessage.Message
			if m.Unpack(packet[:n]) != nil || len(m.Questions) != 1 {
				continue
			}
			if name := m.Questions[0].Name.String(); !strings.HasSuffix(name, "."+domain) || strings.Count(name, ".svc.") > 1 {
				strays.Do(func() { t.Errorf("a pod looked up %s, which a stranger could own", name) })
			}
			if reply, err := s.answer(m).Pack(); err == nil {
				_, _ = conn.WriteToUDP(reply, from) // the pod asks again
			}
		}
	})
	t.Cleanup(func() {
		conn.Close()
		serving.Wait()
	})
	return s
}

func (s *nameServer) answer(m dnsmessage.Message) *dnsmessage.Message {
	question := m.Questions[0]
	m.Response, m.Authoritative, m.RecursionAvailable, m.Additionals = true, true, true, nil
	if address, ok := s.records.Load(question.Name.String()); !ok {
		m.RCode = dnsmessage.RCodeNameError
	} else if question.Type == dnsmessage.TypeA {
		m.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class},
			Body:   &dnsmessage.AResource{A: address.(netip.Addr).As4()},
		}}
	}
	return &m
}
