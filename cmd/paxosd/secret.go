package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
)

func secretCommand() *cobra.Command {
	var show bool
	cmd := &cobra.Command{
		Use:   "secret FILE...",
		Short: "Make files for --secret-file and --token-file",
		Long: `Write a new random secret to each FILE that does not exist, readable by its owner alone.
A file that exists is checked and kept, so this is safe to run before every start.`,
		Example: "  paxosd secret cluster.secret client.token",
		Args:    arguments(1, -1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if slices.Contains(paths, "") {
				return usagef("FILE cannot be empty")
			}
			for _, path := range paths {
				if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
					if err := createSecret(path); err != nil {
						return fmt.Errorf("cannot create %s: %w", path, err)
					}
				}
				secret, err := readCredential("secret", path)
				if err == nil && show {
					_, err = fmt.Fprintln(cmd.OutOrStdout(), secret)
				}
				if err != nil {
					return err
				}
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&show, "print", false, "also print each secret, one on a line")
	return cmd
}

// createSecret makes the file appear whole or not at all. Unlike a rename, a
// link never replaces a secret that another process made in the meantime.
func createSecret(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	draft, err := os.CreateTemp(dir.Name(), ".secret-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = fmt.Fprintln(draft, rand.Text())
	if err := cmp.Or(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return dir.Sync()
}
