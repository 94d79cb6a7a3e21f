package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/peer"
	"paxosd/internal/server"
	"paxosd/internal/server/access"
	"paxosd/internal/server/ui"
	"paxosd/node"
)

const (
	defaultPort   = 7701
	defaultListen = "127.0.0.1:7701"
)

// nodeFlags are what serve and dev have in common.
type nodeFlags struct {
	modeName        *string
	checkpointSlots int
	origins         originsFlag
	log             logFlags
}

func (f *nodeFlags) add(cmd *cobra.Command) {
	f.modeName = choiceFlag(cmd, "mode", node.Leaderless.String(), "whether every node proposes, or one leads",
		node.Leaderless.String(), node.Leader.String())
	cmd.Flags().IntVar(&f.checkpointSlots, "checkpoint-slots", handler.DefaultCheckpointSlots, "trim the Paxos log every `N` slots")
	cmd.Flags().Var(&f.origins, "allow-origin", "let web pages of this `ORIGIN` use the API, as in https://app.example.com; can be repeated")
	f.log = addLogFlags(cmd)
}

// An originsFlag can be repeated. It also takes a list with commas, since an environment variable cannot be
// repeated.
type originsFlag []string

func (f *originsFlag) String() string { return strings.Join(*f, ",") }
func (f *originsFlag) Type() string   { return "origin" }

func (f *originsFlag) Set(text string) error {
	for _, item := range splitList(text) {
		origin, err := access.ParseOrigin(item)
		if err != nil {
			return err
		}
		*f = append(*f, origin)
	}
	return nil
}

func (f *nodeFlags) mode() node.Mode {
	if *f.modeName == node.Leader.String() {
		return node.Leader
	}
	return node.Leaderless
}

func (f *nodeFlags) check() error {
	if f.checkpointSlots < 1 {
		return usagef("--checkpoint-slots must be at least 1")
	}
	return nil
}

type serveFlags struct {
	nodeFlags
	id, listen, data       string
	peers, join, advertise string
	nonVoter, insecure     bool
	credentials            access.Files
	tlsCert, tlsKey, tlsCA string
}

func serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve --data DIR",
		Short: "Run one node",
		Long: `Run one node. With --peers it founds a cluster together with the nodes named there,
with --join it enters a running one, and with neither it is a cluster of one.`,
		Example: `  paxosd serve --id n1 --data n1 --peers n1=127.0.0.1:7701,n2=127.0.0.1:7702,n3=127.0.0.1:7703
  paxosd serve --id n4 --data n4 --listen 127.0.0.1:7704 --join http://127.0.0.1:7701`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.id, "id", "", "this node's `NAME` (default n1, in a cluster of one)")
	flags.StringVar(&f.data, "data", "", "the `DIR` that holds this node's log and state")
	flags.StringVar(&f.listen, "listen", "", "the `HOST:PORT` for clients and peers (default: as in --advertise or --peers, or "+defaultListen+")")
	flags.StringVar(&f.peers, "peers", "", "the founders, this one included, as `NAME=HOST:PORT,...`")
	flags.StringVar(&f.join, "join", "", "join the cluster of the node at `URL`")
	flags.StringVar(&f.advertise, "advertise", "", "the `HOST:PORT` at which peers reach this node (default: as in --peers, or --listen)")
	flags.BoolVar(&f.nonVoter, "non-voter", false, "with --join, keep a copy but do not vote")
	flags.StringVar(&f.credentials.Secret, "secret-file", "", "a `FILE` with the cluster secret, for peers and operators")
	flags.StringVar(&f.credentials.Token, "token-file", "", "a `FILE` with a token that lets clients read and write")
	flags.StringVar(&f.credentials.Access, "access-file", "", "a `FILE` with a line for each further token: TOKEN RIGHTS [PREFIX]")
	flags.StringVar(&f.tlsCert, "tls-cert", "", "serve and dial TLS, with the certificate in this PEM `FILE`")
	flags.StringVar(&f.tlsKey, "tls-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "the PEM `FILE` of authorities that sign the peers' certificates (default: the system's)")
	flags.BoolVar(&f.insecure, "insecure", false, "listen beyond loopback even without a secret and a token")
	f.add(cmd)
	return cmd
}

func (f *serveFlags) run(cmd *cobra.Command) error {
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP) // never undone, so that a SIGHUP cannot kill the node while it stops
	log, flush := f.log.open(cmd.ErrOrStderr())
	defer flush()

	cfg := server.Config{Origins: f.origins, Mount: ui.Mount}
	var err error
	cfg.Node, err = f.nodeConfig()
	if err != nil {
		return err
	}
	cfg.Node.Logger = log
	listen, err := f.listenAddress(cfg.Node)
	if err != nil {
		return err
	}
	if err := f.secure(&cfg, listen); err != nil {
		return err
	}
	listener, err := server.Listen(listen.String())
	if err != nil {
		return fmt.Errorf("%w; choose another --listen", err)
	}
	if cfg.Node.Address == "" {
		cfg.Node.Address = f.ownAddress(listener.Addr().(*net.TCPAddr), log)
	}
	peer.WarnIfUnreachable(log, cfg.Node.Address, listener.Addr(), "--listen")
	relaxTimers()
	s, err := server.Start(listener, cfg)
	if errors.Is(err, node.ErrInvalid) {
		return usagef("%w", err)
	} else if err != nil {
		return err
	}
	log.Info("listening", "id", cfg.Node.Name, "url", s.URL(), "mode", *f.modeName, "data", f.data, "version", currentBuild().Version)
	go followFiles(ctx, cfg, hangUps)

	select {
	case <-ctx.Done():
		log.Info("stopping: finishing the requests in flight")
	case <-s.Done():
	}
	if err := s.Stop(); err != nil {
		return fmt.Errorf("the node stopped: %w", err)
	}
	log.Info("stopped")
	return nil
}

// followFiles reads the credentials each second, so that a change is logged even if no request comes.
func followFiles(ctx context.Context, cfg server.Config, hangUps <-chan os.Signal) {
	for {
		asked := false
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		case <-hangUps:
			asked = true
		}
		cfg.Keys.Reload(asked)
		cfg.Certificates.Reload(asked)
		if asked {
			cfg.Node.Logger.Info("SIGHUP: read the files of credentials again; any other setting takes a restart")
		}
	}
}

// nodeConfig checks the flags that say who this node is, and in which cluster.
func (f *serveFlags) nodeConfig() (cfg node.Config, err error) {
	cfg = node.Config{Name: cmp.Or(f.id, "n1"), Dir: f.data, NonVoter: f.nonVoter, Mode: f.mode(), CheckpointSlots: f.checkpointSlots}
	switch {
	case f.data == "":
		return cfg, usagef("--data is required: the directory that holds this node's log and state")
	case f.peers != "" && f.join != "":
		return cfg, usagef("--peers founds a cluster and --join enters one; give only one of them, also as PAXOSD_PEERS or PAXOSD_JOIN")
	case f.id == "" && (f.peers != "" || f.join != ""):
		return cfg, usagef("--id is required with --peers or --join")
	case f.nonVoter && f.join == "":
		return cfg, usagef("--non-voter needs --join, because every founder votes")
	}
	if err := node.CheckName(cfg.Name); err != nil {
		return cfg, usagef("--id: %w", err)
	}
	if f.peers != "" {
		cfg.Peers, err = parsePeers(f.peers)
		if err != nil {
			return cfg, usagef("--peers: %w", err)
		}
		cfg.Address = cfg.Peers[f.id]
		if cfg.Address == "" {
			return cfg, usagef("--peers must name this node too, and has no entry for --id %s", f.id)
		}
	}
	if f.join != "" {
		cfg.Join, err = f.peerAddress(f.join)
		if err != nil {
			return cfg, usagef("--join: %w", err)
		}
	}
	if f.advertise != "" {
		cfg.Address, err = f.peerAddress(f.advertise)
		if err != nil {
			return cfg, usagef("--advertise: %w", err)
		}
	}
	return cfg, f.check()
}

func parsePeers(text string) (map[string]string, error) {
	peers, names := map[string]string{}, map[string]string{}
	for _, item := range splitList(text) {
		name, address, ok := strings.Cut(item, "=")
		if !ok {
			return nil, fmt.Errorf("%q is not NAME=HOST:PORT", item)
		}
		if err := cmp.Or(node.CheckName(name), node.CheckAddress(address)); err != nil {
			return nil, fmt.Errorf("in %q: %w", item, err)
		}
		if peers[name] != "" {
			return nil, fmt.Errorf("%s is there twice", name)
		}
		if other := names[address]; other != "" {
			return nil, fmt.Errorf("%s and %s have the same address", other, name)
		}
		peers[name], names[address] = address, name
	}
	return peers, nil
}

// peerAddress takes HOST:PORT, or a URL whose scheme is the one this node dials.
func (f *serveFlags) peerAddress(text string) (string, error) {
	address := text
	if scheme, rest, ok := strings.Cut(text, "://"); ok {
		switch secure := f.tlsCert != ""; {
		case scheme == "https" && !secure:
			return "", fmt.Errorf("%q uses TLS, so this node needs --tls-cert and --tls-key", text)
		case scheme == "http" && secure:
			return "", fmt.Errorf("%q must start with https://, because this node uses TLS", text)
		case scheme != "http" && scheme != "https":
			return "", fmt.Errorf("%q is not an http:// or https:// URL", text)
		}
		address = strings.TrimSuffix(rest, "/")
	}
	return address, node.CheckAddress(address)
}

// listenAddress resolves --listen once, so that the address which is judged to
// be loopback or not is the very one that is opened.
func (f *serveFlags) listenAddress(cfg node.Config) (*net.TCPAddr, error) {
	f.listen = cmp.Or(f.listen, cfg.Address, defaultListen)
	_, port, err := net.SplitHostPort(f.listen)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return nil, usagef("--listen %q: use HOST:PORT, such as %s", f.listen, defaultListen)
	}
	address, err := net.ResolveTCPAddr("tcp", f.listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	if everywhere := address.IP == nil || address.IP.IsUnspecified(); everywhere && cfg.Join != "" && cfg.Address == "" {
		return nil, usagef("--advertise HOST:PORT is required with --join, because --listen %s does not tell peers where this node is", f.listen)
	}
	return address, nil
}

// ownAddress derives the address at which peers reach this node from --listen, when no other flag gives it.
func (f *serveFlags) ownAddress(bound *net.TCPAddr, log *slog.Logger) string {
	host, _, _ := net.SplitHostPort(f.listen) // as given, since a certificate may name it
	if bound.IP.IsUnspecified() {
		host = "127.0.0.1"
		log.Info("before a node on another machine can join, restart this one with --advertise")
	}
	return net.JoinHostPort(host, strconv.Itoa(bound.Port))
}

// secure reads the credentials, and refuses to open a node to a network without them.
func (f *serveFlags) secure(cfg *server.Config, listen net.Addr) (err error) {
	var missing []string
	if f.credentials.Secret == "" {
		missing = append(missing, "--secret-file")
	}
	if f.credentials.Token == "" && f.credentials.Access == "" {
		missing = append(missing, "--token-file")
	}
	log, lacks := cfg.Node.Logger, strings.Join(missing, " and ")
	switch open := lacks != "" && !server.IsLoopback(listen); {
	case (f.tlsCert == "") != (f.tlsKey == ""):
		return usagef("--tls-cert and --tls-key go together")
	case f.tlsCA != "" && f.tlsCert == "":
		return usagef("--tls-ca needs --tls-cert and --tls-key")
	case open && !f.insecure:
		return usagef("--listen %s is open to other machines: give %s (\"paxosd secret FILE\" makes one), or --insecure", f.listen, lacks)
	case open:
		log.Warn("insecure: listening beyond loopback without " + lacks)
	}
	cfg.Keys, err = access.Open(f.credentials, log)
	if err != nil {
		return err
	}
	if f.tlsCert != "" {
		cfg.Certificates, err = access.LoadCertificates(f.tlsCert, f.tlsKey, f.tlsCA, log)
	}
	return err
}
