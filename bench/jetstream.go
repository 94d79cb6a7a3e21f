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
		Cluster:   server.ClusterOpts{Name: "bench", Host: "127.0.0.1", Port: port(m.Peers), Advertise: m.Advertised[m.Index]},
		JetStream: true, StoreDir: m.Dir,
		SyncAlways: true, // sync_interval: always
	}
	// Each server dials those before it, once they listen: gossip can miss servers that
	// start together, and a route that fails is tried again only after a second.
	for i := range max(1, m.Index) { // the first must have a route too
		opts.Routes = append(opts.Routes, &url.URL{Scheme: "nats", Host: m.Advertised[i]})
		if i != m.Index {
			awaitListener(m.Peers[i])
		}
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

type jetStreamCluster struct{ addresses []string }

func startJetStream(ctx context.Context, g *group, c benchCase) (_ cluster, lead int, _ error) {
	m, err := g.startMembers(jetStream, c.nodes)
	if err != nil {
		return nil, 0, err
	}
	first, err := dialJetStream(ctx, m.Clients[0])
	if err != nil {
		return nil, 0, err
	}
	defer first.Conn().Close()
	err = await(ctx, func() error {
		// A cluster that is still electing does not answer at all.
		ctx, cancel := context.WithTimeout(ctx, 250*time.Millisecond)
		defer cancel()
		stream, err := first.CreateStream(ctx, jetstream.StreamConfig{Name: streamName, Storage: jetstream.FileStorage, Replicas: c.nodes, AllowDirect: true})
		if err != nil {
			return err
		}
		info := stream.CachedInfo().Cluster
		if info == nil || len(info.Replicas) != c.nodes-1 || slices.ContainsFunc(info.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current }) {
			return errors.New("not every replica is current")
		}
		lead, err = leaderNamed(info.Leader, c.nodes)
		return err
	})
	return jetStreamCluster{m.Clients}, lead, err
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
	return jetstream.New(conn)
}

func (c jetStreamCluster) dial(ctx context.Context, node int) (client, error) {
	js, err := dialJetStream(ctx, c.addresses[node])
	if err != nil {
		return nil, err
	}
	// A server refuses to publish until it has heard that the leader listens.
	err = await(ctx, func() error {
		_, err := js.Stream(ctx, streamName)
		return err
	})
	return &jetStreamClient{ctx: ctx, js: js}, err
}

// scan uses batches of direct gets: a consumer can take seconds to start.
func (c jetStreamCluster) scan(ctx context.Context, node int, visit func([]byte) error) error {
	const page = 5000
	js, err := dialJetStream(ctx, c.addresses[node])
	if err != nil {
		return err
	}
	stream, err := js.Stream(ctx, streamName)
	if err != nil {
		return err
	}
	conn := js.Conn()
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
	ctx context.Context
	js  jetstream.JetStream
}

func (c *jetStreamClient) share() client { return c }

// append takes one value. It publishes asynchronously, because Publish would make
// a context and a timer for each.
func (c *jetStreamClient) append(key string, values [][]byte) error {
	var options []jetstream.PublishOpt
	if key != "" {
		options = append(options, jetstream.WithMsgID(key))
	}
	future, err := c.js.PublishAsync(streamName, values[0], options...)
	if err != nil {
		return err
	}
	select {
	case <-future.Ok():
		return nil
	case err := <-future.Err():
		return err
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
}
