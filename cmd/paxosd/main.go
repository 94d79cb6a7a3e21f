// Command paxosd runs and talks to a replicated append-only list. docs/cli.md describes its commands.
//
// # Adding a command
//
//  1. Write a function that makes the [cobra.Command], in a file that is named after the command. If the command
//     talks to a cluster, pass it through clientCommand. tail.go is a short example.
//  2. List the function in newRoot, below.
//  3. Describe the command and its flags in docs/cli.md. A test fails if one is missing there.
//
// # The files
//
// NAME.go has the command NAME, and NAME_*.go have further parts of that command. But listing.go has lists and
// locks, trim.go also has delete, and dev uses the parts of serve. The other files are shared:
//
//	connect.go   clientCommand: the flags, client and advice of every command that talks to a cluster
//	flags.go     flags that several commands take
//	input.go     reading values from arguments, files and standard input
//	output.go    tables, JSON, warnings and progress bars
//	usage.go     flags from the environment, exit statuses, and messages for wrong usage
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// newRoot lists the commands. A command's RunE returns the error of [usagef] for wrong usage. applyConventions gives
// every flag its environment variable, so a command need do nothing for that.
func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "paxosd",
		Short: "A replicated append-only list on Multi-Paxos",
		Long: `paxosd is a replicated append-only list on Multi-Paxos, spoken to in HTTP and JSON.

Start with "paxosd dev". Every flag is also an environment variable:
--listen is PAXOSD_LISTEN.`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addGroup(root, "Run nodes:",
		devCommand(),
		serveCommand(),
		simCommand(),
		stepCommand(),
	)
	addGroup(root, "Use a cluster:",
		appendCommand(),
		listCommand(),
		tailCommand(),
		feedCommand(),
		txnCommand(),
		listsCommand(),
		lockCommand(),
		locksCommand(),
	)
	addGroup(root, "Remove old entries:",
		trimCommand(),
		retentionCommand(),
		deleteCommand(),
	)
	addGroup(root, "Move lists between clusters:",
		exportCommand(),
		importCommand(),
	)
	addGroup(root, "Operate a cluster:",
		statusCommand(),
		healthCommand(),
		memberCommand(),
		backupCommand(),
		restoreCommand(),
		trustCommand(),
		secretCommand(),
	)
	root.AddCommand(
		versionCommand(),
	)
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
		root.AddCommand(command)
	}
}

func execute() error {
	if len(os.Args) == 3 && os.Args[1] == keeperArgument {
		return runKeeper(os.Args[2])
	}
	cobra.EnableCommandSorting = false
	root := newRoot()
	root.InitDefaultCompletionCmd()
	applyConventions(root)
	return root.Execute()
}

func main() {
	err := execute()
	if err == nil {
		return
	}
	exit := &exitError{status: exitUsage, err: err} // cobra's own errors are all about usage
	errors.As(err, &exit)
	if exit.err != nil {
		fmt.Fprintln(os.Stderr, "paxosd:", printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
	}
	os.Exit(exit.status)
}

// Exit statuses.
const (
	exitFailure = 1
	exitUsage   = 2
	exitUnknown = 3 // a write may or may not have taken effect
)

// An exitError ends the program with a status, and with a message unless err is nil.
type exitError struct {
	status int
	err    error
}

func (e *exitError) Error() string { return fmt.Sprint(e.err) }
func (e *exitError) Unwrap() error { return e.err }

// usagef reports wrong usage. The message is one line, and names the flag.
func usagef(format string, args ...any) error {
	return &exitError{exitUsage, fmt.Errorf(format, args...)}
}

// untilSignal gives a context that ends at the first SIGINT or SIGTERM. A
// second one ends the process at once.
func untilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// interruptibly runs work, but returns as soon as ctx ends, and leaves work running. It is for work that may block
// on a pipe or a terminal, where it would not notice ctx.
func interruptibly(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
