package peer

import (
	"net/http/httptest"
	"testing"

	"paxosd/paxos"
)

func typicalMessages(run func(name string, m paxos.Message)) {
	accepted := accept(1e6, 0)
	accepted.Body = paxos.Accepted{Ballot: accepted.Body.(paxos.Accept).Ballot, Slot: 1e6}
	run("accepted", accepted)
	run("accept-64B", accept(1e6, 64))
	run("accept-4KiB", accept(1e6, 4<<10))
}

func BenchmarkEncode(b *testing.B) {
	typicalMessages(func(name string, m paxos.Message) {
		run := func(way string, encode func([]byte, []paxos.Message) ([]byte, error)) {
			b.Run(name+"/"+way, func(b *testing.B) {
				b.ReportAllocs()
				messages := []paxos.Message{m}
				for line := []byte(nil); b.Loop(); {
					line, _ = encode(line[:0], messages)
				}
			})
		}
		run("coder", appendBatch)
		run("reflection", marshalBatch)
	})
}

func BenchmarkParse(b *testing.B) {
	typicalMessages(func(name string, m paxos.Message) {
		line, room := mustEncode(b, m), make([]paxos.Message, 0, 1)
		run := func(way string, parse func([]byte) ([]paxos.Message, error)) {
			b.Run(name+"/"+way, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if _, err := parse(line); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
		run("coder", new(parser).parse)
		run("reflection", func(line []byte) ([]paxos.Message, error) { return unmarshalBatch(room, line) })
	})
}

// BenchmarkRoundTrip sends one message to a peer over loopback, and waits for it to come back.
func BenchmarkRoundTrip(b *testing.B) {
	near := newReceiver(b, Config{})
	var far *Transport
	far = New(Config{Deliver: func(messages []paxos.Message) { far.Send(near.address, messages[0]) }})
	server := httptest.NewServer(far.Handler())
	defer server.Close()
	defer far.Close()
	address, m := server.Listener.Addr().String(), accept(1e6, 64)
	b.ReportAllocs()
	for b.Loop() {
		near.Send(address, m)
		<-near.inbox
	}
}
