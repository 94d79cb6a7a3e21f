package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"paxosd/client"
	"paxosd/internal/engine/datadir"
	"paxosd/internal/engine/replica"
	"paxosd/internal/server/service"
	"paxosd/internal/storage/store"
)

// keepsOldFile is the end of the message that refuses to replace a file with a backup which may be older.
const keepsOldFile = "so it replaces no file. Name a new one"

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE [DIR...]",
		Short: "Save a cluster's whole state to a file",
		Long: `Save a live cluster's whole state. FILE appears, or is replaced, only once the copy
is whole, checked and on disk. It may be a pipe, or - for standard output.

After a quorum is lost for good, stop the surviving nodes and name their data directories, or
copies of them. The backup then holds every write that those disks show, even only as a vote.

A backup that no quorum has confirmed never replaces a file.`,
		Example: `  paxosd backup paxosd.backup
  paxosd backup salvaged.backup /mnt/n2 /mnt/n3`,
		Args:        arguments(1, -1),
		Annotations: needsSecret,
	}
	return clientCommand(cmd, func(ctx context.Context, s *session, args []string) error {
		b := &backup{session: s, path: args[0], dirs: args[1:]}
		return b.run(ctx)
	})
}

// A backup is one run of the command.
type backup struct {
	*session
	path string
	dirs []string // of stopped nodes; if there are none, the cluster is asked
	size byteCount
}

func (b *backup) run(ctx context.Context) error {
	produce := func(w io.Writer) error { return b.produce(ctx, w) }
	switch {
	case b.path == "-" && isTerminal(b.OutOrStdout()):
		return usagef("a backup is not text: name a FILE, or redirect standard output")
	case b.path == "-":
		return interruptibly(ctx, func() error { return produce(b.OutOrStdout()) })
	case isPipe(b.path): // the pipe may be standard output, so print no report
		return interruptibly(ctx, func() error { return writePipe(b.path, produce) })
	}
	err := writeAtomically(b.path, func(w io.Writer) error {
		return interruptibly(ctx, func() error { return produce(w) })
	})
	if err != nil {
		return fmt.Errorf("no backup was saved to %s: %w", b.path, err)
	}
	return b.report(map[string]any{"file": b.path, "bytes": b.size}, "saved and verified %s (%d bytes)", b.path, b.size)
}

// replaced gives the size of the file that the backup would replace, or 0.
func (b *backup) replaced() int64 {
	info, err := os.Stat(b.path)
	if b.path == "-" || err != nil || !info.Mode().IsRegular() {
		return 0
	}
	return info.Size()
}

func (b *backup) produce(ctx context.Context, w io.Writer) error {
	w = io.MultiWriter(w, &b.size)
	if len(b.dirs) > 0 {
		return b.salvage(w)
	}
	return b.download(ctx, w)
}

// salvage makes a backup from the directories, and checks it on its way to w.
func (b *backup) salvage(w io.Writer) error {
	if b.replaced() > 0 {
		return errors.New("a backup from data directories may lack acknowledged writes, " + keepsOldFile)
	}
	reader, writer := io.Pipe()
	findings := make(chan datadir.Findings, 1)
	go func() {
		found, err := datadir.Salvage(writer, service.Machine, b.dirs, b.cluster)
		findings <- found
		writer.CloseWithError(err)
	}()
	err := store.Verify(io.TeeReader(reader, w))
	reader.CloseWithError(err)
	found := <-findings
	for _, warning := range found.Warnings {
		warnf(b.Command, "%s", warning)
	}
	if err == nil {
		b.PrintErrln("paxosd: the backup holds", printable(found.Summary))
	}
	return err
}

// download copies a backup to w, and checks it on the way.
func (b *backup) download(ctx context.Context, w io.Writer) error {
	previous := b.previous() // read it before the request, or another run could save a later backup in between
	source, err := b.chooseSource(ctx)
	if err != nil {
		return err
	}
	defer source.Close()
	body, err := source.Do(ctx, http.MethodGet, "/backup", nil)
	if err != nil {
		return err
	}
	defer body.Close()
	// Ask for the status after the backup has begun. It then tells whether the node made the backup with a quorum.
	var status nodeStatus
	if _, err := fetch(ctx, source, http.MethodGet, "/status", nil, &status); err != nil {
		return err
	}
	if !status.Ready {
		doubt := fmt.Sprintf("%s is not ready (%s); its backup may lack the newest writes", status.ID, status.Waiting)
		if b.replaced() > 0 {
			return fmt.Errorf("%s, %s", doubt, keepsOldFile)
		}
		warnf(b.Command, "%s. If the quorum is lost for good, stop the survivors, and name their data directories after FILE", doubt)
	}

	bar := newProgress(b.ErrOrStderr(), true, -1, "saving", progressbar.OptionShowBytes(true))
	defer func() { _ = bar.Finish() }()
	entries, err := store.VerifyMeta(io.TeeReader(body, io.MultiWriter(w, bar)))
	if err != nil {
		return err
	}
	meta, err := replica.ReadMeta(entries)
	switch {
	case err != nil: // a format that is too new to read is no reason to refuse
		return nil
	case meta.Applied == 0 && !status.Ready: // a node of an earlier release sends a backup even then
		return fmt.Errorf("%s has no state to back up", status.ID)
	case meta.Applied == 0 && b.replaced() > int64(b.size): // a node that has lost its directory may have founded a new cluster
		return fmt.Errorf("cluster %s is new and empty, so its backup replaces no larger file. Name a new one", meta.Cluster)
	}
	return checkSuccessor(previous, meta)
}

// chooseSource gives a client for the first endpoint that is ready. If none is ready, it picks the node that has
// applied the most slots. That is the last resort, since a backup without a quorum may lack acknowledged writes.
func (b *backup) chooseSource(ctx context.Context) (*client.Client, error) {
	var best *client.Client
	var bestStatus nodeStatus
	var failures []error
	for _, endpoint := range b.config.Endpoints {
		cfg := b.config
		cfg.Endpoints = []string{endpoint}
		c, err := client.New(cfg)
		if err != nil {
			return nil, err
		}
		c = c.ForCluster(b.cluster)
		var status nodeStatus
		asking, cancel := context.WithTimeout(ctx, cfg.Timeout/time.Duration(len(b.config.Endpoints)))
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
		warnf(b.Command, "%v", err)
	}
	return best, nil
}
