// Package reach is how the Go client and the commands connect to a node: through which
// proxy, and with what words when that fails.
package reach

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// ErrSilent is the cause when a node takes too long.
var ErrSilent = errors.New("no answer in time")

// NewTransport gives a transport that tunnels HTTPS through HTTPS_PROXY, unless NO_PROXY
// says otherwise. Plain HTTP always goes direct, since a proxy would see the token.
func NewTransport(secure *tls.Config) *http.Transport {
	return &http.Transport{
		TLSClientConfig: secure,
		Proxy: func(r *http.Request) (*url.URL, error) {
			if r.URL.Scheme != "https" {
				return nil, nil
			}
			return http.ProxyFromEnvironment(r)
		},
		OnProxyConnectResponse: func(_ context.Context, _ *url.URL, _ *http.Request, reply *http.Response) error {
			if reply.StatusCode != http.StatusOK {
				return tunnelError(reply.StatusCode)
			}
			return nil
		},
	}
}

// A tunnelError is the status with which a proxy refused.
type tunnelError int

func (e tunnelError) Error() string { return fmt.Sprint(int(e), " ", http.StatusText(int(e))) }

// Explain wraps the error of a request that t made to target. The words name the proxy if
// there is one, and leave out the target, which the caller puts before them.
func Explain(t *http.Transport, target *url.URL, err error) error {
	request := &http.Request{URL: target}
	var proxy, unused *url.URL
	if t.Proxy != nil {
		proxy, _ = t.Proxy(request)
		unused, _ = http.ProxyFromEnvironment(request)
	}
	if proxy == nil {
		if unused != nil {
			return explained{cause(target, err) + " (HTTP_PROXY is not used: only HTTPS goes through a proxy)", err}
		}
		return explained{cause(target, err), err}
	}
	name := proxy.Scheme + "://" + proxy.Host // without its password
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "proxyconnect" {
		return explained{fmt.Sprintf("cannot reach the proxy %s: %s", name, cause(proxy, op.Err)), err}
	}
	if errors.As(err, new(tunnelError)) {
		return explained{fmt.Sprintf("the proxy %s answered %v", name, err), err}
	}
	return explained{fmt.Sprintf("%s (through the proxy %s)", cause(proxy, err), name), err}
}

// cause words a failure of the connection to peer.
func cause(peer *url.URL, err error) string {
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, io.EOF):
		return "the connection was closed with no answer"
	case errors.Is(err, io.ErrUnexpectedEOF):
		return "the reply broke off"
	case errors.As(err, new(tls.RecordHeaderError)):
		return "it does not speak TLS"
	case op == nil && errors.Is(err, context.DeadlineExceeded):
		return ErrSilent.Error()
	case op == nil:
		return err.Error()
	}
	text := strings.TrimPrefix(op.Err.Error(), "connect: ")
	if op.Addr != nil && net.ParseIP(peer.Hostname()) == nil {
		text += " at " + op.Addr.String() // where the name led
	}
	return text
}

type explained struct {
	text string
	err  error
}

func (e explained) Error() string { return e.text }
func (e explained) Unwrap() error { return e.err }
