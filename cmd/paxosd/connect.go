package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/server/access"
)

const devEndpoints = "http://127.0.0.1:7701,http://127.0.0.1:7702,http://127.0.0.1:7703"

// clientFlags are what every command that talks to a cluster takes.
type clientFlags struct {
	endpoints             string
	tokenFile, secretFile string
	tlsCA, cluster        string
	timeout               time.Duration
	json                  bool
}

// A session is one run of a command that talks to a cluster.
type session struct {
	*client.Client
	*cobra.Command
	config  client.Config
	cluster string
	json    bool
}

// clientCommand adds the clientFlags to cmd, after its own flags. It makes cmd call run with a session, and with a
// context that ends at SIGINT or SIGTERM.
func clientCommand(cmd *cobra.Command, run func(ctx context.Context, s *session, args []string) error) *cobra.Command {
	var f clientFlags
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.endpoints, "endpoints", "", "the nodes, as `URL,URL,...` (default: those of paxosd dev)")
	flags.StringVar(&f.tokenFile, "token-file", "", "a `FILE` with the client token")
	flags.StringVar(&f.secretFile, "secret-file", "", "a `FILE` with the cluster secret, which also serves as a token")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "the PEM `FILE` of authorities to trust (default: the system's)")
	flags.StringVar(&f.cluster, "cluster", "", "fail unless the cluster has this `ID`, which paxosd status shows")
	flags.DurationVar(&f.timeout, "timeout", 5*time.Second, "how long to keep trying each request")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := f.open(cmd)
		if err != nil {
			return err
		}
		defer s.Close()
		ctx, stop := untilSignal(cmd.Context())
		defer stop()
		return f.advise(cmd, run(ctx, s, args))
	}
	return cmd
}

// needsSecret annotates a command that the client token is not enough for.
var needsSecret = map[string]string{"needs": "secret"}

func takesSecret(cmd *cobra.Command) bool { return cmd.Annotations["needs"] == "secret" }

// credential picks the file whose credential is sent. If both files are given, it picks
// the token unless the command needs the secret. The other file is never read.
func (f *clientFlags) credential(cmd *cobra.Command) (flag, file string) {
	useSecret := f.secretFile != ""
	if useSecret == (f.tokenFile != "") { // both files are given, or neither
		useSecret = takesSecret(cmd)
	}
	if useSecret {
		return "--secret-file", f.secretFile
	}
	return "--token-file", f.tokenFile
}

func (f *clientFlags) open(cmd *cobra.Command) (s *session, err error) {
	if f.timeout <= 0 {
		return nil, usagef("--timeout must be above zero")
	}
	cfg := client.Config{Endpoints: splitList(cmp.Or(f.endpoints, devEndpoints)), Timeout: f.timeout}
	cfg.Warn = func(err error) { warnf(cmd, "%v", err) }
	if flag, path := f.credential(cmd); path != "" {
		cfg.CurrentToken, _, err = access.Sending(flag, path)
		if err != nil {
			return nil, err
		}
	}
	cfg.TLS, err = trusting(f.tlsCA)
	if err != nil {
		return nil, err
	}
	if f.endpoints == "" && cfg.TLS != nil {
		return nil, usagef("--tls-ca needs --endpoints, since the default ones do not use TLS")
	}
	c, err := client.New(cfg)
	if err != nil {
		return nil, usagef("--endpoints: %w", err)
	}
	return &session{c.ForCluster(f.cluster), cmd, cfg, f.cluster, f.json}, nil
}

// trusting gives the TLS settings for a --tls-ca flag, or nil if it is not set.
func trusting(caFile string) (*tls.Config, error) {
	if caFile == "" {
		return nil, nil
	}
	roots, err := access.LoadAuthorities(caFile)
	return &tls.Config{RootCAs: roots}, err
}

// advise adds to err's message the flag or step that would mend the error, if there is one.
func (f *clientFlags) advise(cmd *cobra.Command, err error) error {
	flag, file := f.credential(cmd)
	switch code := codeOf(err); {
	case code == "other_cluster" && f.cluster == "":
		return fmt.Errorf("stopped, because another cluster now answers: %w", err)
	case code == "forbidden" && file != "":
		return fmt.Errorf("%w (the token in %s is not enough; %s)", err, file, adviseOnRights(cmd))
	case code == "unauthorized" && file != "" && (flag == "--secret-file" || !takesSecret(cmd)):
		return fmt.Errorf("%w (the one in %s %s was sent)", err, flag, file)
	case code == "unauthorized" && takesSecret(cmd):
		return fmt.Errorf("%w (use --secret-file)", err)
	case code == "unauthorized":
		return fmt.Errorf("%w (use --token-file)", err)
	case errors.As(err, new(*tls.CertificateVerificationError)) && f.tlsCA == "":
		return fmt.Errorf("%w (use --tls-ca)", err)
	case code == "unreachable" && f.endpoints == "" && !errors.Is(err, context.Canceled):
		return fmt.Errorf("%w (start \"paxosd dev\", or name a cluster with --endpoints)", err)
	}
	return err
}

func adviseOnRights(cmd *cobra.Command) string {
	if takesSecret(cmd) {
		return "use --secret-file with the cluster secret"
	}
	return "the node's --access-file gives it its rights and prefix"
}

// codeOf gives the code of a client's error, or "" for any other.
func codeOf(err error) string {
	if failure, ok := errors.AsType[*client.Error](err); ok {
		return failure.Code
	}
	return ""
}

// fetch sends a request, decodes its reply into v, and gives the reply as it came.
func fetch(ctx context.Context, c *client.Client, method, path string, body, v any) (json.RawMessage, error) {
	reply, err := c.Do(ctx, method, path, body)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	var raw json.RawMessage
	if err = json.NewDecoder(reply).Decode(&raw); err == nil {
		err = json.Unmarshal(raw, v)
	}
	if from, ok := reply.(interface{ Endpoint() string }); ok && err != nil && codeOf(err) == "" {
		err = fmt.Errorf("%s: the reply to %s is not a paxosd's: %w", from.Endpoint(), path, err)
	}
	return raw, err
}

// report prints v for --json, and else a line for people.
func (s *session) report(v any, format string, args ...any) error {
	if s.json {
		return printJSON(s.OutOrStdout(), v)
	}
	_, err := fmt.Fprintln(s.OutOrStdout(), printable(fmt.Sprintf(format, args...)))
	return err
}

// listAdminCommand is clientCommand for a command that needs the right to trim one list. The command prefers the
// secret to a token. It has no default list, so that a forgotten flag or an empty variable removes nothing.
func listAdminCommand(cmd *cobra.Command, run func(ctx context.Context, s *session, list string) error) *cobra.Command {
	var list string
	cmd.Args, cmd.Annotations = arguments(0, 0), needsSecret
	cmd.Flags().StringVar(&list, "list", "", "the list's `NAME` (required)")
	return clientCommand(cmd, func(ctx context.Context, s *session, _ []string) error {
		if list == "" {
			return usagef("--list is required, also for the list named default")
		}
		return run(ctx, s, list)
	})
}
