package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"paxosd/client"
)

// applyConventions makes cmd and all its subcommands read their flags from the environment too, and gives their
// errors an exit status: for wrong usage, for an unknown outcome, or for any other failure.
func applyConventions(cmd *cobra.Command) {
	cmd.SetFlagErrorFunc(explainFlagError)
	run := cmd.RunE
	switch {
	case run != nil:
		cmd.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return readEnvironment(cmd.Flags()) }
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			err := run(cmd, args)
			if err == nil || errors.As(err, new(*exitError)) {
				return err
			}
			if errors.Is(err, client.ErrUnknown) {
				return &exitError{exitUnknown, err}
			}
			return &exitError{exitFailure, err}
		}
	case cmd.HasSubCommands():
		cmd.Args, cmd.RunE = cobra.ArbitraryArgs, chooseCommand
	}
	for _, sub := range cmd.Commands() {
		applyConventions(sub)
	}
}

// chooseCommand runs when no subcommand was recognised. Left to itself, cobra
// would print help and exit 0 for a misspelt one.
func chooseCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 && !cmd.HasParent() {
		return cmd.Help()
	}
	var names []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
	}
	if len(args) == 0 {
		return usagef("%s needs one of: %s", cmd.Name(), strings.Join(names, ", "))
	}
	cmd.SuggestionsMinimumDistance = 2
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return usagef("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return usagef("unknown command %q; use one of: %s", args[0], strings.Join(names, ", "))
}

func explainFlagError(cmd *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if errors.As(err, &unknown) {
		short := unknown.GetSpecifiedShortnames()
		switch {
		case short == "":
		case short[0] >= '0' && short[0] <= '9':
			return usagef("-%s looks like a flag; put -- before a negative number", short)
		case cmd.Flags().Lookup(short) != nil:
			return usagef("unknown flag -%s; did you mean --%[1]s?", short)
		}
		return usagef("%w; see %s --help", err, cmd.CommandPath())
	}
	var invalid *pflag.InvalidValueError
	if errors.As(err, &invalid) {
		return usagef("%s", explainValue(invalid))
	}
	return usagef("%w", err)
}

// explainValue replaces the wording of strconv with what the flag takes.
func explainValue(err *pflag.InvalidValueError) string {
	reason := err.Unwrap().Error()
	switch err.GetFlag().Value.Type() {
	case "int", "int64":
		reason = "use a whole number"
	case "uint", "uint64":
		reason = "use a whole number, 0 or more"
	case "duration":
		reason = "use a number with a unit, such as 500ms, 30s or 5m"
	case "bool":
		reason = "use true or false"
	}
	return fmt.Sprintf("--%s %q: %s", err.GetFlag().Name, err.GetValue(), reason)
}

// readEnvironment sets each flag that the command line did not. An empty
// variable counts as unset, which is how Compose and systemd leave one out.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "PAXOSD_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(name)
		if err != nil || flag.Changed || value == "" || flag.Name == "help" || isServiceLink(name, value) {
			return
		}
		var invalid *pflag.InvalidValueError
		if err = flags.Set(flag.Name, value); errors.As(err, &invalid) {
			err = usagef("%s (from %s)", explainValue(invalid), name)
		}
	})
	return err
}

// isServiceLink reports whether a variable is one that Kubernetes or Docker sets to
// say where a service called paxosd is, as in PAXOSD_PORT=tcp://10.0.0.1:7701.
func isServiceLink(name, value string) bool {
	protocol, _, isURL := strings.Cut(value, "://")
	return strings.HasSuffix(name, "_PORT") && isURL && slices.Contains([]string{"tcp", "udp", "sctp"}, protocol)
}

// arguments accepts from least to most arguments; a negative most is no bound.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least {
			return usagef("missing argument; usage: %s", cmd.UseLine())
		}
		if most >= 0 && len(args) > most {
			return usagef("unexpected argument %q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}
