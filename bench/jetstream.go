package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const streamName = "list" // and its one subject

func serveJetStream(m member) error {
	port := func(addresses []string) int {
		_, digits, _ := net.SplitHostPort(addresses[m.Index])
		n, _ := strconv.Atoi(digits)
		return n
	}
	opts := &server.Options{
		ServerName: nodeName(m.Index), Host: "127.0.0.1", Port: port(m.Clients), NoSigs: true,
		Cluster:   server.ClusterOpts{Name: "bench", Host: "127.0.0.1", Port: port(m.Peers)},
		JetStream: true, StoreDir: m.Dir,
		SyncAlways: true, // sync_interval: always
	}
	// The first server introduces the others. A route that fails or is dialled from
	// both ends is tried again only after a second, and delays the election by more.
	opts.Routes = []*url.URL{{Scheme: "nats", Host: m.Peers[0]}}
	if m.Index > 0 {
		awaitListener(m.Peers[0])
	}
	s, err := server.NewServer(opts)
	if err != nil {
		return err
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	return errors.New("the server shut down")
}

type jetStreamCluster struct{ conns []jetstream.JetStream }

func startJetStream(ctx context.Context, g *group, nodes, connections int) (cluster, error) {
	m, err := g.newMember(jetStream, nodes)
	if err != nil {
		return nil, err
	}
	if err := g.startMembers(m); err != nil {
		return nil, err
	}
	first, err := dialJetStream(ctx, m.Clients[0])
	if err != nil {
		return nil, err
	}
	defer first.Conn().Close()
	var address string
	err = await(ctx, func() error {
		// A cluster that is still electing does not answer at all.
		ctx, cancel := context.WithTimeout(ctx, 250*time.Millisecond)
		defer cancel()
		stream, err := first.CreateStream(ctx, jetstream.StreamConfig{Name: streamName, Storage: jetstream.FileStorage, Replicas: nodes, AllowDirect: true})
		if err != nil {
			return err
		}
		info := stream.CachedInfo().Cluster
		if info == nil || len(info.Replicas) != nodes-1 || slices.ContainsFunc(info.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current }) {
			return errors.New("not every replica is current")
		}
		for i := range m.Clients {
			if info.Leader == nodeName(i) {
				address = m.Clients[i]
				return nil
			}
		}
		return errNoLeader
	})
	if err != nil {
		return nil, err
	}
	var c jetStreamCluster
	for range connections {
		conn, err := dialJetStream(ctx, address)
		if err != nil {
			return nil, err
		}
		c.conns = append(c.conns, conn)
	}
	return c, nil
}

func dialJetStream(ctx context.Context, address string) (jetstream.JetStream, error) {
	var conn *nats.Conn
	err := await(ctx, func() (err error) {
		conn, err = nats.Connect("nats://"+address, nats.NoReconnect())
		return err
	})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, conn.Close)
	// No client of the batch case is ever held back by the window.
	return jetstream.New(conn, jetstream.WithPublishAsyncMaxPending(1<<16))
}

func (c jetStreamCluster) dial(ctx context.Context, i int) (client, error) {
	return &jetStreamClient{ctx: ctx, js: c.conns[i%len(c.conns)]}, nil
}

// scan uses batches of direct gets: a consumer can take seconds to start.
func (c jetStreamCluster) scan(ctx context.Context, visit func([]byte) error) error {
	const page = 5000
	stream, err := c.conns[0].Stream(ctx, streamName)
	if err != nil {
		return err
	}
	conn := c.conns[0].Conn()
	inbox, err := conn.SubscribeSync(nats.NewInbox())
	if err != nil {
		return err
	}
	for next := uint64(1); next <= stream.CachedInfo().State.LastSeq; {
		request := fmt.Appendf(nil, `{"seq":%d,"batch":%d,"next_by_subj":%q}`, next, page, streamName)
		if err := conn.PublishRequest("$JS.API.DIRECT.GET."+streamName, inbox.Subject, request); err != nil {
			return err
		}
		for ; ; next++ {
			message, err := inbox.NextMsgWithContext(ctx)
			if err != nil {
				return err
			}
			if status := message.Header.Get("Status"); status == "204" { // the end of the batch
				break
			} else if status != "" {
				return fmt.Errorf("message %d: status %s", next, status)
			}
			if err := visit(message.Data); err != nil {
				return err
			}
		}
	}
	return nil
}

type jetStreamClient struct {
	ctx     context.Context
	js      jetstream.JetStream
	futures []jetstream.PubAckFuture
}

// append publishes asynchronously even one value: Publish would make a context
// and a timer for each.
func (c *jetStreamClient) append(values [][]byte) error {
	c.futures = c.futures[:0]
	for _, value := range values {
		future, err := c.js.PublishAsync(streamName, value)
		if err != nil {
			return err
		}
		c.futures = append(c.futures, future)
	}
	for _, future := range c.futures {
		select {
		case <-future.Ok():
		case err := <-future.Err():
			return err
		case <-c.ctx.Done():
			return c.ctx.Err()
		}
	}
	return nil
}
