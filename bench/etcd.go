package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
)

func serveEtcd(m member) error {
	own := func(addresses []string) []url.URL { return []url.URL{{Scheme: "http", Host: addresses[m.Index]}} }
	var founders []string
	for i, address := range m.Peers {
		founders = append(founders, nodeName(i)+"=http://"+address)
	}
	cfg := embed.NewConfig()
	cfg.Name, cfg.Dir, cfg.InitialCluster = nodeName(m.Index), m.Dir, strings.Join(founders, ",")
	cfg.ListenPeerUrls, cfg.AdvertisePeerUrls = own(m.Peers), own(m.Peers)
	cfg.ListenClientUrls, cfg.AdvertiseClientUrls = own(m.Clients), own(m.Clients)
	cfg.ListenClientHttpUrls = own(m.Gateways) // leaves gRPC a port without a multiplexer
	cfg.LogLevel = "error"
	cfg.MaxTxnOps = preloadBatch
	cfg.SnapshotCount = 100_000
	server, err := embed.StartEtcd(cfg)
	if err != nil {
		return err
	}
	return <-server.Err()
}

// An etcdCluster stands in for a list with keys that count up. The generator
// hands them out, which spares etcd the transaction that a real append needs.
type etcdCluster struct {
	conns   []*clientv3.Client
	gateway string // if set, the load goes there
	lastKey atomic.Uint64
}

func startEtcd(ctx context.Context, g *group, nodes, connections int, gateway bool) (cluster, error) {
	m, err := g.newMember(etcdGRPC, nodes)
	if err != nil {
		return nil, err
	}
	if err := g.startMembers(m); err != nil {
		return nil, err
	}
	for _, address := range m.Gateways {
		if err := await(ctx, func() error { return probe(ctx, address, "/readyz") }); err != nil {
			return nil, err
		}
	}
	c := &etcdCluster{}
	for i, address := range m.Clients {
		conn, err := dialEtcd(ctx, address)
		if err != nil {
			return nil, err
		}
		status, err := conn.Status(ctx, address)
		conn.Close()
		if err != nil {
			return nil, err
		}
		if status.Leader != status.Header.MemberId {
			continue
		}
		if gateway {
			c.gateway = m.Gateways[i]
		}
		for range connections {
			if conn, err = dialEtcd(ctx, address); err != nil {
				return nil, err
			}
			c.conns = append(c.conns, conn)
		}
		return c, nil
	}
	return nil, errNoLeader
}

func dialEtcd(ctx context.Context, address string) (*clientv3.Client, error) {
	conn, err := clientv3.New(clientv3.Config{Endpoints: []string{address}, Logger: zap.NewNop()})
	if err == nil {
		context.AfterFunc(ctx, func() { conn.Close() })
	}
	return conn, err
}

func etcdKey(n uint64) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 8), n) }

func (c *etcdCluster) dial(ctx context.Context, i int) (client, error) {
	if c.gateway == "" {
		return &etcdGRPCClient{ctx: ctx, kv: c.conns[i%len(c.conns)], lastKey: &c.lastKey}, nil
	}
	conn, err := dialHTTP(ctx, c.gateway)
	return &etcdJSONClient{conn: conn, lastKey: &c.lastKey}, err
}

func (c *etcdCluster) scan(ctx context.Context, visit func([]byte) error) error {
	const page = 10_000
	for from := uint64(0); from <= c.lastKey.Load(); from += page {
		reply, err := c.conns[0].Get(ctx, string(etcdKey(from)), clientv3.WithRange(string(etcdKey(from+page))))
		if err != nil {
			return err
		}
		for _, kv := range reply.Kvs {
			if err := visit(kv.Value); err != nil {
				return err
			}
		}
	}
	return nil
}

type etcdGRPCClient struct {
	ctx     context.Context
	kv      clientv3.KV
	lastKey *atomic.Uint64
}

func (c *etcdGRPCClient) append(values [][]byte) error {
	if len(values) == 1 {
		_, err := c.kv.Put(c.ctx, string(etcdKey(c.lastKey.Add(1))), string(values[0]))
		return err
	}
	puts := make([]clientv3.Op, len(values))
	for i, value := range values {
		puts[i] = clientv3.OpPut(string(etcdKey(c.lastKey.Add(1))), string(value))
	}
	_, err := c.kv.Txn(c.ctx).Then(puts...).Commit()
	return err
}

func (c *etcdGRPCClient) readLast(want []byte) error {
	reply, err := c.kv.Get(c.ctx, string(etcdKey(c.lastKey.Load())))
	if err == nil && (len(reply.Kvs) != 1 || !bytes.Equal(reply.Kvs[0].Value, want)) {
		return fmt.Errorf("read %v, not %s", reply.Kvs, want)
	}
	return err
}

type etcdJSONClient struct {
	conn    *httpConn
	lastKey *atomic.Uint64
	body    []byte
}

// field adds the text before, and then data as the gateway wants bytes.
func (c *etcdJSONClient) field(before string, data []byte) {
	c.body = base64.StdEncoding.AppendEncode(append(c.body, before...), data)
}

func (c *etcdJSONClient) put(before string, value []byte, after string) {
	c.field(before, etcdKey(c.lastKey.Add(1)))
	c.field(`","value":"`, value)
	c.body = append(c.body, after...)
}

func (c *etcdJSONClient) append(values [][]byte) error {
	path := "/v3/kv/put"
	if c.body = c.body[:0]; len(values) == 1 {
		c.put(`{"key":"`, values[0], `"}`)
	} else {
		path, c.body = "/v3/kv/txn", append(c.body, `{"success":[`...)
		for _, value := range values {
			c.put(`{"request_put":{"key":"`, value, `"}},`)
		}
		c.body = append(c.body[:len(c.body)-1], "]}"...)
	}
	_, err := c.conn.do(http.MethodPost, path, c.body)
	return err
}

func (c *etcdJSONClient) readLast(want []byte) error {
	c.body = c.body[:0]
	c.field(`{"key":"`, etcdKey(c.lastKey.Load()))
	c.body = append(c.body, `"}`...)
	reply, err := c.conn.do(http.MethodPost, "/v3/kv/range", c.body)
	if c.body = base64.StdEncoding.AppendEncode(c.body[:0], want); err == nil && !bytes.Contains(reply, c.body) {
		return fmt.Errorf("read %.300s, not %s", reply, want)
	}
	return err
}
