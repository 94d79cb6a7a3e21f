// Package reach puts the failure of a connection to a node into words, for clients and peers alike.
// It also chooses the proxy through which the Go client and the commands connect.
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
	"os"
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

// Explain wraps the error of a request that t made to target. The new error's text is the [Cause],
// and names the proxy if there is one. It leaves out the target, which the caller puts before it.
func Explain(t *http.Transport, target *url.URL, err error) error {
	request := &http.Request{URL: target}
	var proxy, unused *url.URL
	if t.Proxy != nil {
		proxy, _ = t.Proxy(request)
		unused, _ = http.ProxyFromEnvironment(request)
	}
	if proxy == nil {
		if unused != nil {
			return explained{causeAt(target, err) + " (HTTP_PROXY is not used: only HTTPS goes through a proxy)", err}
		}
		return explained{causeAt(target, err), err}
	}
	name := proxy.Scheme + "://" + proxy.Host // without its password
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "proxyconnect" {
		return explained{fmt.Sprintf("cannot reach the proxy %s: %s", name, causeAt(proxy, op.Err)), err}
	}
	if errors.As(err, new(tunnelError)) {
		return explained{fmt.Sprintf("the proxy %s answered %v", name, err), err}
	}
	return explained{fmt.Sprintf("%s (through the proxy %s)", causeAt(proxy, err), name), err}
}

// Cause puts into words why a connection to host has failed. The caller names the host.
// The kind is the same at each retry, even if the text is not.
func Cause(host string, err error) (kind, text string) {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return "name", "cannot look up the name " + lookup.Name + ": " + lookup.Err
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	op, _ := errors.AsType[*net.OpError](err)
	call, _ := errors.AsType[*os.SyscallError](err)
	switch {
	case errors.Is(err, io.EOF):
		kind = "the connection was closed with no answer"
	case errors.Is(err, io.ErrUnexpectedEOF):
		kind = "the reply broke off"
	case errors.As(err, new(tls.RecordHeaderError)):
		kind = "it does not speak TLS"
	case op == nil && errors.Is(err, context.DeadlineExceeded):
		kind = ErrSilent.Error()
	case op == nil:
		kind = err.Error()
	case call != nil:
		kind = call.Err.Error()
	case op.Timeout() && op.Op == "dial":
		kind = "no answer to the attempt to connect"
	case op.Timeout():
		kind = "it is connected, but silent"
	default:
		kind = op.Err.Error()
	}
	if op != nil && op.Addr != nil && net.ParseIP(host) == nil {
		return kind, kind + " at " + op.Addr.String() // the address that the name resolved to
	}
	return kind, kind
}

func causeAt(u *url.URL, err error) string {
	_, text := Cause(u.Hostname(), err)
	return text
}

type explained struct {
	text string
	err  error
}

func (e explained) Error() string { return e.text }
func (e explained) Unwrap() error { return e.err }
