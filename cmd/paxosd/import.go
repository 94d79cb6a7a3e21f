package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"paxosd/client"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Bring in the lists that paxosd export printed",
		Long: `Bring in the lists of an export, or of standard input for -, with the same names, indexes,
values, retention and feeds. No feed copies the imported entries.

Run it again to go on after any failure: entries that are there already are compared, and
not added twice. It stops at a list that holds something else, and leaves that list as it is.`,
		Example: `  paxosd import lists.jsonl
  paxosd export --endpoints old:7701 | paxosd import --endpoints new:7701 -`,
		Args: arguments(1, 1),
	}
	return clientCommand(cmd, func(ctx context.Context, s *session, args []string) error {
		i := &importer{session: s, path: args[0], catchingUp: true}
		return i.run(ctx)
	})
}

// An importer is one run of the command.
type importer struct {
	*session
	path       string
	catchingUp bool // the cluster already had all of the last batch, so an earlier run may have got further
	nextLine   int  // the first line that is not imported yet; 0 before the first batch
	report     importReport
}

type importReport struct {
	Added   uint64 `json:"added"`
	Present uint64 `json:"present"`
	Dropped uint64 `json:"dropped"`
}

func (i *importer) run(ctx context.Context) error {
	size := int64(-1)
	if info, err := os.Stat(i.path); err == nil && i.path != "-" && info.Mode().IsRegular() {
		size = info.Size()
	}
	bar := newProgress(i.ErrOrStderr(), true, size, "importing", progressbar.OptionShowBytes(true))
	if err := i.sendAll(ctx, bar); err != nil {
		_ = bar.Clear()
		switch {
		case i.nextLine > 0:
			return fmt.Errorf("%w; all before line %d is imported, and another run goes on from there", err, i.nextLine)
		case errors.Is(err, client.ErrUnknown):
			return fmt.Errorf("%w; it is safe to run the import again", err)
		}
		return fmt.Errorf("%w; nothing was imported", err)
	}
	_ = bar.Finish()
	if i.report.Dropped > 0 {
		warnf(i.Command, "%s could not be compared, because their lists' retention has dropped them", countEntries(i.report.Dropped))
	}
	return i.session.report(i.report, "imported %s, and found %d there already", countEntries(i.report.Added), i.report.Present)
}

func countEntries(n uint64) string {
	if n == 1 {
		return "1 entry"
	}
	return fmt.Sprint(n, " entries")
}

// sendAll sends one batch at a time, in order, while the next is being read.
func (i *importer) sendAll(ctx context.Context, bar *progressbar.ProgressBar) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	batches, ended := make(chan importBatch), make(chan error, 1)
	go func() {
		ended <- i.read(func(b importBatch) error {
			select {
			case batches <- b:
				return nil
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		})
	}()
	for {
		select {
		case b := <-batches:
			if err := i.send(ctx, b.parts); err != nil {
				return err
			}
			i.nextLine = b.nextLine
			_ = bar.Set64(b.bytesRead)
		case err := <-ended:
			return err
		case <-ctx.Done(): // the goroutine would not notice ctx while it reads a terminal or a pipe
			return context.Cause(ctx)
		}
	}
}

func (i *importer) read(emit func(importBatch) error) error {
	file, err := openInput(i.session, i.path)
	if err != nil {
		return err
	}
	defer file.Close()
	name := inputName(i.path)
	err = readBatches(file, emit)
	switch {
	case errors.Is(err, io.EOF):
		return fmt.Errorf("%s is empty, which no export is", name)
	case err != nil:
		return fmt.Errorf("%s, %w", name, err)
	}
	return nil
}

// send imports one batch. While it is catching up with an earlier run, it first checks the batch with a read, and
// imports it only if it would change something. So entries that are there already do not go through the log again.
func (i *importer) send(ctx context.Context, parts []client.ImportPart) (err error) {
	var result client.ImportResult
	if i.catchingUp {
		result, err = i.CheckImport(ctx, parts...)
	}
	if err == nil && (!i.catchingUp || result.Changed > 0) {
		result, err = i.Import(ctx, parts...)
	}
	if err != nil {
		return err
	}
	i.catchingUp = result.Changed == 0
	i.report.Added += result.Added
	i.report.Present += result.Present
	i.report.Dropped += result.Dropped
	return nil
}
