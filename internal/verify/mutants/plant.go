package mutants

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Find gives the bug, guard or server of that name.
func Find(name string) (Mutant, error) {
	all := slices.Concat(Bugs, Guards, Servers)
	if i := slices.IndexFunc(all, func(m Mutant) bool { return m.Name == name }); i >= 0 {
		return all[i], nil
	}
	return Mutant{}, fmt.Errorf("there is no planted bug %q; `mutants list` names them", name)
}

// Root finds the top of the module that the working directory is in.
func Root() (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return "", fmt.Errorf("cannot find the paxosd module: %w", err)
	}
	return strings.TrimSpace(string(out)), nil
}

// Sources gives the files that the mutant changes, as it leaves them.
func (m Mutant) Sources(root string) (map[string]string, error) {
	sources := map[string]string{}
	for _, e := range m.Edits {
		path := filepath.Join(root, e.File)
		if _, read := sources[path]; !read {
			data, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			sources[path] = string(data)
		}
		if n := strings.Count(sources[path], e.Old); n != 1 {
			return nil, fmt.Errorf("%s: %s has %q %d times, not once", m.Name, e.File, e.Old, n)
		}
		sources[path] = strings.Replace(sources[path], e.Old, e.New, 1)
	}
	return sources, nil
}

// Go runs the go command in root with the bug planted, and gives its standard
// output. The overlay is in GOFLAGS, so it also reaches a binary that a test builds.
func (m Mutant) Go(root string, env []string, args ...string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "paxosd-mutant")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	sources, err := m.Sources(root)
	if err != nil {
		return nil, err
	}
	overlay, err := WriteOverlay(dir, sources)
	if err != nil {
		return nil, err
	}
	flags, err := exec.Command("go", "env", "GOFLAGS").Output()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = root, os.Stderr
	cmd.Env = append(append(os.Environ(), env...), fmt.Sprintf("GOFLAGS=%s '-overlay=%s'", bytes.TrimSpace(flags), overlay))
	return cmd.Output()
}

// WriteOverlay stores sources in dir, and gives the file for the go command's -overlay.
func WriteOverlay(dir string, sources map[string]string) (string, error) {
	replace := map[string]string{}
	for path, source := range sources {
		replace[path] = filepath.Join(dir, strconv.Itoa(len(replace))+".go")
		if err := os.WriteFile(replace[path], []byte(source), 0o600); err != nil {
			return "", err
		}
	}
	data, err := json.Marshal(map[string]any{"Replace": replace})
	path := filepath.Join(dir, "overlay.json")
	return path, errors.Join(err, os.WriteFile(path, data, 0o600))
}
