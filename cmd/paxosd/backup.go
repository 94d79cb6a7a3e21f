package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/storage/disk"
	"paxosd/internal/storage/store"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a live cluster's whole state to a file",
		Long: `Save a live cluster's whole state. FILE appears, or is replaced, only once the copy
is whole, checked and on disk. With - it goes to standard output.`,
		Args:        arguments(1, 1),
		Annotations: needsSecret,
	}
	return clientCommand(cmd, func(ctx context.Context, s *session, args []string) error {
		path := args[0]
		if path == "-" {
			if isTerminal(s.OutOrStdout()) {
				return usagef("a backup is not text: name a FILE, or redirect standard output")
			}
			_, err := download(ctx, s, s.OutOrStdout())
			return err
		}
		var size int64
		err := writeAtomically(path, func(w io.Writer) (err error) {
			size, err = download(ctx, s, w)
			return err
		})
		if err != nil {
			return fmt.Errorf("no backup was saved to %s: %w", path, err)
		}
		return s.report(map[string]any{"file": path, "bytes": size}, "saved and verified %s (%d bytes)", path, size)
	})
}

// download copies a backup to w, and checks it on the way.
func download(ctx context.Context, s *session, w io.Writer) (int64, error) {
	source, err := chooseSource(ctx, s)
	if err != nil {
		return 0, err
	}
	defer source.Close()
	body, err := source.Do(ctx, http.MethodGet, "/backup", nil)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	bar := newProgress(s.ErrOrStderr(), true, -1, "saving", progressbar.OptionShowBytes(true))
	defer func() { _ = bar.Finish() }()
	var size byteCount
	err = store.Verify(io.TeeReader(body, io.MultiWriter(w, &size, bar)))
	return int64(size), err
}

// chooseSource gives a client for the first endpoint that is ready. A node with
// no quorum also gives a backup, but one that may lack acknowledged writes, so
// that is the last resort: the one that has applied most, with a warning.
func chooseSource(ctx context.Context, s *session) (*client.Client, error) {
	var best *client.Client
	var bestStatus nodeStatus
	var failures []error
	for _, endpoint := range s.config.Endpoints {
		cfg := s.config
		cfg.Endpoints = []string{endpoint}
		c, err := client.New(cfg)
		if err != nil {
			return nil, err
		}
		c = c.ForCluster(s.cluster)
		var status nodeStatus
		asking, cancel := context.WithTimeout(ctx, cfg.Timeout/time.Duration(len(s.config.Endpoints)))
		_, err = fetch(asking, c, http.MethodGet, "/status", nil, &status)
		cancel()
		switch {
		case err != nil:
			failures = append(failures, err)
		case status.Ready, best == nil, status.AppliedSlot > bestStatus.AppliedSlot:
			best, bestStatus = c, status
		}
		if bestStatus.Ready {
			break
		}
	}
	if best == nil {
		return nil, errors.Join(failures...)
	}
	for _, err := range failures {
		warnf(s.Command, "%v", err)
	}
	if !bestStatus.Ready {
		warnf(s.Command, "%s is not ready (%s); its backup may lack the newest writes", bestStatus.ID, bestStatus.Waiting)
	}
	return best, nil
}

type byteCount int64

func (c *byteCount) Write(p []byte) (int, error) {
	*c += byteCount(len(p))
	return len(p), nil
}

// writeAtomically leaves path as it was unless write succeeds. Only its owner
// can read the new file.
func writeAtomically(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("that is not a regular file")
	}
	temp, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*.part")
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return failure.Err // the temporary name would only confuse
	} else if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := cmp.Or(write(temp), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	dir, err := disk.OpenDir(filepath.Dir(path))
	if err != nil {
		return err
	}
	return dir.Sync()
}
