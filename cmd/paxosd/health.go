package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"paxosd/internal/reach"
)

type healthFlags struct {
	endpoints, listen string
	tlsCert, tlsCA    string
	timeout           time.Duration
	json              bool
}

type health struct {
	Endpoint string `json:"endpoint"`
	Ready    bool   `json:"ready"`
	Reason   string `json:"reason,omitempty"`
}

func healthCommand() *cobra.Command {
	var f healthFlags
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Exit 0 if a node is ready, and 1 if not",
		Long: `Ask /readyz once, and exit 0 if the node can serve requests. In a node's own
environment, as in its container, this finds that node by PAXOSD_LISTEN.`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "listen", defaultListen, "ask the node on this machine that listens on `HOST:PORT`")
	flags.StringVar(&f.tlsCert, "tls-cert", "", "that node's certificate `FILE`; any value means that it speaks TLS")
	flags.StringVar(&f.endpoints, "endpoints", "", "ask each of `URL,URL,...` instead; all must be ready")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "the PEM `FILE` of authorities to trust for --endpoints")
	flags.DurationVar(&f.timeout, "timeout", 3*time.Second, "how long to wait for an answer")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func (f *healthFlags) targets() (urls []string, secure *tls.Config, err error) {
	urls = splitList(f.endpoints)
	if len(urls) > 0 {
		secure, err = trusting(f.tlsCA)
	} else {
		host, port, err := net.SplitHostPort(f.listen)
		if err != nil {
			return nil, nil, usagef("--listen %q: use HOST:PORT, such as %s", f.listen, defaultListen)
		}
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		urls = []string{net.JoinHostPort(host, port)}
		if f.tlsCert != "" {
			// A certificate seldom names loopback, and no credential is sent.
			secure = &tls.Config{InsecureSkipVerify: true}
		}
	}
	scheme := "http://"
	if secure != nil {
		scheme = "https://"
	}
	for i, endpoint := range urls {
		if !strings.Contains(endpoint, "://") {
			urls[i] = scheme + endpoint
		}
	}
	return urls, secure, err
}

func (f *healthFlags) run(cmd *cobra.Command) error {
	if f.timeout <= 0 {
		return usagef("--timeout must be above zero")
	}
	urls, secure, err := f.targets()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), f.timeout)
	defer cancel()
	transport := reach.NewTransport(secure)
	defer transport.CloseIdleConnections()
	if len(splitList(f.endpoints)) == 0 {
		transport.Proxy = nil // the node is on this machine, whatever its address
	}
	results := make([]health, len(urls))
	var asking sync.WaitGroup
	for i, endpoint := range urls {
		asking.Go(func() {
			results[i] = health{Endpoint: endpoint, Ready: true}
			if err := askReady(ctx, transport, endpoint); err != nil {
				results[i] = health{Endpoint: endpoint, Reason: err.Error()}
			}
		})
	}
	asking.Wait()

	var rows [][]any
	var verdict error
	for _, r := range results {
		state := "ready"
		if !r.Ready {
			state, verdict = "not ready: "+r.Reason, &exitError{status: exitFailure}
		}
		rows = append(rows, []any{r.Endpoint, state})
	}
	if f.json {
		return cmp.Or(printJSON(cmd.OutOrStdout(), results), verdict)
	}
	return cmp.Or(printTable(cmd.OutOrStdout(), rows), verdict)
}

// askReady does not use package client, since a retry would hide the answer.
func askReady(ctx context.Context, transport *http.Transport, endpoint string) error {
	target, err := url.JoinPath(endpoint, "readyz")
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return reach.Explain(transport, req.URL, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusOK {
		return nil
	}
	if resp.StatusCode == http.StatusBadRequest && req.URL.Scheme == "http" {
		return errors.New("it answered 400 Bad Request, as a node with TLS does to plain HTTP; use https://")
	}
	var reply struct{ Error struct{ Message string } }
	_ = json.NewDecoder(io.LimitReader(resp.Body, 4<<10)).Decode(&reply)
	return errors.New(cmp.Or(reply.Error.Message, fmt.Sprint("it answered ", resp.Status)))
}
