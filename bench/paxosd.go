package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// buildPaxosd compiles the tree above this module for the builds without a path.
func buildPaxosd(ctx context.Context, builds []build, dir string) error {
	path, built := filepath.Join(dir, "paxosd"), false
	for i := range builds {
		if builds[i].path != "" {
			continue
		}
		if !built {
			cmd := exec.CommandContext(ctx, "go", "-C", "..", "build", "-o", path, "./cmd/paxosd")
			cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
			if out, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("building paxosd (run in bench/, or give -paxosd): %w\n%s", err, out)
			}
		}
		builds[i].path, built = path, true
	}
	return nil
}

func startPaxosd(ctx context.Context, g *group, nodes int, s system) (cluster, error) {
	addresses, err := g.addresses(nodes)
	if err != nil {
		return nil, err
	}
	mode := leaderless
	if s.base() == leader {
		mode = leader
	}
	var peers []string
	for i, address := range addresses {
		peers = append(peers, nodeName(i)+"="+address)
	}
	for i, address := range addresses {
		err := g.start(i, s.build.path, "serve", "--id", nodeName(i), "--listen", address, "--data", g.dataDir(i),
			"--peers", strings.Join(peers, ","), "--mode", mode)
		if err != nil {
			return nil, err
		}
	}
	for _, address := range addresses {
		if err := await(ctx, func() error { return probe(ctx, address, "/readyz") }); err != nil {
			return nil, err
		}
	}
	l := listCluster{addresses: addresses, defaultReply: s.defaultReply}
	switch s.base() {
	case leaderless:
		l.addresses = addresses[:1]
	case leader:
		err = await(ctx, func() error {
			address, err := paxosdLeader(ctx, addresses[0])
			l.addresses = []string{address}
			return err
		})
	}
	if err == nil && isShared(s.name) {
		return share(ctx, l)
	}
	return l, err
}

func paxosdLeader(ctx context.Context, address string) (string, error) {
	body, err := get(ctx, address, "/status")
	if err != nil {
		return "", err
	}
	defer body.Close()
	var status struct {
		Leader string `json:"leader_address"`
	}
	if err = json.NewDecoder(body).Decode(&status); err == nil && status.Leader == "" {
		err = errNoLeader
	}
	return status.Leader, err
}

var errNoLeader = errors.New("there is no leader")
