package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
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
	for i, address := range m.Advertised {
		founders = append(founders, nodeName(i)+"=http://"+address)
	}
	cfg := embed.NewConfig()
	cfg.Name, cfg.Dir, cfg.InitialCluster = nodeName(m.Index), m.Dir, strings.Join(founders, ",")
	cfg.ListenPeerUrls, cfg.AdvertisePeerUrls = own(m.Peers), own(m.Advertised)
	cfg.ListenClientUrls, cfg.AdvertiseClientUrls = own(m.Clients), own(m.Clients)
	cfg.ListenClientHttpUrls = own(m.Extra) // leaves gRPC a port without a multiplexer
	cfg.LogLevel = "error"
	cfg.MaxTxnOps = preloadBatch
	cfg.SnapshotCount = 100_000
	server, err := embed.StartEtcd(cfg)
	if err != nil {
		return err
	}
	return <-server.Err()
}

// An etcdCluster imitates a list with keys that count up. The load generator
// assigns the keys, which spares etcd the transaction that a real append needs.
type etcdCluster struct {
	addresses []string
	lastKey   atomic.Uint64
}

func startEtcd(ctx context.Context, g *group, c benchCase) (cluster, int, error) {
	m, err := g.startMembers(etcd, c.nodes)
	if err != nil {
		return nil, 0, err
	}
	if err := awaitReady(ctx, m.Extra); err != nil {
		return nil, 0, err
	}
	for i, address := range m.Clients {
		conn, err := dialEtcd(ctx, address)
		if err != nil {
			return nil, 0, err
		}
		status, err := conn.Status(ctx, address)
		conn.Close()
		if err != nil || status.Leader == status.Header.MemberId {
			return &etcdCluster{addresses: m.Clients}, i, err
		}
	}
	return nil, 0, errNoLeader
}

func dialEtcd(ctx context.Context, address string) (*clientv3.Client, error) {
	conn, err := clientv3.New(clientv3.Config{Endpoints: []string{address}, Logger: zap.NewNop()})
	if err == nil {
		context.AfterFunc(ctx, func() { conn.Close() })
	}
	return conn, err
}

func etcdKey(n uint64) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 8), n) }

func (c *etcdCluster) dial(ctx context.Context, node int) (client, error) {
	conn, err := dialEtcd(ctx, c.addresses[node])
	return &etcdClient{ctx: ctx, kv: conn, lastKey: &c.lastKey}, err
}

func (c *etcdCluster) scan(ctx context.Context, node int, visit func([]byte) error) error {
	conn, err := dialEtcd(ctx, c.addresses[node])
	if err != nil {
		return err
	}
	const page = 10_000
	for from := uint64(0); from <= c.lastKey.Load(); from += page {
		reply, err := conn.Get(ctx, string(etcdKey(from)), clientv3.WithRange(string(etcdKey(from+page))))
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

type etcdClient struct {
	ctx     context.Context
	kv      clientv3.KV
	lastKey *atomic.Uint64
	lastPut receipt
}

func (c *etcdClient) append(_ string, values [][]byte) error {
	if len(values) == 1 {
		key := c.lastKey.Add(1)
		reply, err := c.kv.Put(c.ctx, string(etcdKey(key)), string(values[0]))
		if err == nil {
			c.lastPut = receipt{position: reply.Header.Revision, key: key}
		}
		return err
	}
	puts := make([]clientv3.Op, len(values))
	for i, value := range values {
		puts[i] = clientv3.OpPut(string(etcdKey(c.lastKey.Add(1))), string(value))
	}
	_, err := c.kv.Txn(c.ctx).Then(puts...).Commit()
	return err
}

func (c *etcdClient) receipt() (receipt, error) { return c.lastPut, nil }

func (c *etcdClient) readLast(want []byte) error {
	return c.reread(receipt{key: c.lastKey.Load()}, want)
}

func (c *etcdClient) reread(r receipt, want []byte) error {
	reply, err := c.kv.Get(c.ctx, string(etcdKey(r.key)))
	if err == nil && (len(reply.Kvs) != 1 || !bytes.Equal(reply.Kvs[0].Value, want)) {
		return fmt.Errorf("read %v, not %s", reply.Kvs, want)
	}
	return err
}
