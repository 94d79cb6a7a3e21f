package peer

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"paxosd/internal/engine/cluster"
)

const (
	// The kernel resends a lost SYN only after a second. So dials overlap: a new one starts every dialAgain, and the
	// first to end decides. A healed link is then back sooner, and a distant peer still has dialTimeout to answer.
	dialAgain   = 200 * time.Millisecond
	dialTimeout = 3 * time.Second

	socketBuffer  = 64 << 10
	maxErrorBytes = 4 << 10
)

// newClient makes a client that speaks HTTP/1.1 straight to a peer, on a new
// connection for each request.
func newClient(cfg Config, p readTimeout) *retryablehttp.Client {
	dialPlain := func(ctx context.Context, _, address string) (net.Conn, error) {
		conn, err := dial(ctx, address)
		if err != nil {
			return nil, err
		}
		conn = followName(conn, address, net.DefaultResolver, lookupInterval)
		return &watchedConn{Conn: conn, timeout: p, limit: p.most}, nil
	}
	transport := &http.Transport{
		DialContext: dialPlain,
		DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialPlain(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return handshake(ctx, conn, address, cfg.TLS)
		},
		DisableKeepAlives:  true,
		DisableCompression: true,
		WriteBufferSize:    socketBuffer,
	}
	return &retryablehttp.Client{
		HTTPClient: &http.Client{
			Transport:     transport,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		Backoff: func(least, most time.Duration, attempt int, _ *http.Response) time.Duration {
			return retryablehttp.DefaultBackoff(least, most, attempt, nil)
		},
	}
}

func newRequest(ctx context.Context, cfg Config, address, target string, body any) (*retryablehttp.Request, error) {
	scheme := "http://"
	if cfg.TLS != nil {
		scheme = "https://"
	}
	req, err := retryablehttp.NewRequestWithContext(ctx, http.MethodPost, scheme+address+target, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set(versionHeader, strconv.Itoa(cfg.format()))
	req.Header.Set(newestHeader, strconv.Itoa(cluster.NewestFormat))
	req.Header.Set(addressHeader, cfg.Address)
	return req, cfg.authorize(req.Request)
}

func dial(ctx context.Context, address string) (net.Conn, error) {
	type result struct {
		conn net.Conn
		err  error
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	results, decided := make(chan result), make(chan struct{})
	defer close(decided)
	for {
		go func() {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
			select {
			case results <- result{conn, err}:
			case <-decided:
				if err == nil {
					_ = conn.Close()
				}
			}
		}()
		select {
		case r := <-results:
			return r.conn, r.err
		case <-time.After(dialAgain):
		}
	}
}

func handshake(ctx context.Context, conn net.Conn, address string, base *tls.Config) (net.Conn, error) {
	cfg := base.Clone()
	cfg.NextProtos = []string{"http/1.1"}
	if cfg.ServerName == "" {
		cfg.ServerName, _, _ = net.SplitHostPort(address)
	}
	if verify := base.VerifyConnection; verify != nil {
		cfg.VerifyConnection = func(state tls.ConnectionState) error {
			state.ServerName = cfg.ServerName // crypto/tls leaves out an IP address
			return verify(state)
		}
	}
	secured := tls.Client(conn, cfg)
	err := secured.HandshakeContext(ctx)
	if err == nil {
		return secured, nil
	}
	_ = conn.Close()
	var network *net.OpError
	switch {
	case errors.As(err, new(tls.RecordHeaderError)):
		return nil, &mismatch{"plain", "this node uses TLS and the peer does not"}
	case errors.Is(err, io.EOF), errors.As(err, &network) && network.Op != "remote error":
		return nil, err
	}
	return nil, &mismatch{"tls", "TLS handshake failed: " + err.Error()}
}

// A readTimeout is the range within which a [watchedConn] sets its limit.
type readTimeout struct{ least, most time.Duration }

// A watchedConn fails a read that waits too long. The limit is four times the last wait, and
// falls by at most a third with each read, so that a congested link is not taken for a dead one.
type watchedConn struct {
	net.Conn
	timeout readTimeout
	limit   time.Duration
	readErr atomic.Pointer[error] // of the first read that failed
}

func (c *watchedConn) Read(p []byte) (int, error) {
	began := time.Now()
	if err := c.SetReadDeadline(began.Add(c.limit)); err != nil {
		return 0, err
	}
	n, err := c.Conn.Read(p)
	c.limit = min(max(4*time.Since(began), c.limit*2/3, c.timeout.least), c.timeout.most)
	if err != nil {
		c.readErr.CompareAndSwap(nil, new(err))
	}
	return n, err
}

// Write gives the error of a failed read, if the connection was closed after that. net/http closes a
// connection whose read fails, and then reports only the error of writing the request's endless body.
func (c *watchedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if cause := c.readErr.Load(); cause != nil && errors.Is(err, net.ErrClosed) {
		err = *cause
	}
	return n, err
}

// A mismatch is a failure that will last until someone changes a setting.
type mismatch struct {
	kind string // the same for each repeat of one failure
	text string
}

func (m *mismatch) Error() string { return m.text }

// IsRefusal reports whether err is a mismatch, so that repeating the request would fail in the same way.
func IsRefusal(err error) bool {
	_, refused := errors.AsType[*mismatch](err)
	return refused
}

// checkReply gives nil if resp is a paxosd's acceptance. Otherwise it closes
// the body and gives the reason.
func checkReply(resp *http.Response) error {
	theirs := resp.Header.Get(versionHeader)
	if resp.StatusCode == http.StatusOK && theirs != "" {
		return nil
	}
	text, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorBytes))
	_ = resp.Body.Close()
	var reply errorReply
	if json.Unmarshal(text, &reply) != nil || reply.Error.Message == "" {
		reply.Error.Message = fmt.Sprintf("%.100q", text)
	}
	reason := fmt.Sprintf("the peer answered %d: %s", resp.StatusCode, reply.Error.Message)
	if resp.StatusCode >= http.StatusInternalServerError {
		return errors.New(reason)
	}
	return &mismatch{resp.Status + reply.Error.Code, reason}
}

// lookupInterval is how often the host name of an open connection is looked up.
const lookupInterval = 2 * time.Second

type resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// followName makes conn close once the host name that was dialled no longer resolves to conn's address. The
// old address may now belong to another node, as when pods swap addresses. That node accepts the stream and
// ignores its messages, so nothing else would end the stream. A lookup that fails changes nothing.
func followName(conn net.Conn, dialled string, names resolver, every time.Duration) net.Conn {
	host, _, _ := net.SplitHostPort(dialled)
	if _, err := netip.ParseAddr(host); err == nil {
		return conn
	}
	remote := conn.RemoteAddr().(*net.TCPAddr).IP
	isRemote := func(a netip.Addr) bool { return remote.Equal(a.AsSlice()) }
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		for Sleep(ctx, every) {
			if found, err := names.LookupNetIP(ctx, "ip", host); err == nil && !slices.ContainsFunc(found, isRemote) {
				_ = conn.Close()
				return
			}
		}
	}()
	return &followedConn{conn, cancel}
}

type followedConn struct {
	net.Conn
	stop context.CancelFunc
}

func (c *followedConn) Close() error {
	c.stop()
	return c.Conn.Close()
}
