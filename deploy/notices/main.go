// Command notices writes the licences and notices of all that is linked into paxosd.
//
//	go run ./deploy/notices [OS/ARCH] >NOTICES
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

const preface = `paxosd is linked with the software below, each part under its own terms.

None of it has been changed. The source of Go is at https://go.dev/dl/, and
"go mod download -json MODULE@VERSION" fetches that of a module. That includes
the modules under the Mozilla Public License 2.0.
`

var (
	licenceName = regexp.MustCompile(`(?i)^((un)?licen[cs]e|copying)([-_.].*)?$`)
	noticeName  = regexp.MustCompile(`(?i)^(notice|patents|authors|copyright)([-_.].*)?$`)
)

// A source is a module, or Go itself.
type source struct {
	root     string
	packages []string // the directories of its packages that are linked into paxosd
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("notices: ")
	platform := runtime.GOOS + "/" + runtime.GOARCH
	if len(os.Args) > 1 {
		platform = os.Args[1]
	}
	goos, goarch, ok := strings.Cut(platform, "/")
	if !ok || len(os.Args) > 2 {
		log.Fatal("usage: notices [OS/ARCH]")
	}
	sources, err := linked(goos, goarch)
	if err == nil {
		err = write(os.Stdout, sources)
	}
	if err != nil {
		log.Fatal(err)
	}
}

// linked gives the sources of a release for one platform, by name and version.
func linked(goos, goarch string) (map[string]source, error) {
	list := exec.Command("go", "list", "-deps", "-json=Dir,Root,Module", "paxosd/cmd/paxosd")
	list.Env, list.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch), os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	sources := map[string]source{}
	for packages := json.NewDecoder(bytes.NewReader(out)); packages.More(); {
		var p struct {
			Dir, Root string
			Module    *struct {
				Path, Version, Dir string
				Main               bool
			}
		}
		if err := packages.Decode(&p); err != nil {
			return nil, fmt.Errorf("go list: %w", err)
		}
		name, root := "Go "+runtime.Version(), p.Root
		if m := p.Module; m != nil && m.Main {
			continue
		} else if m != nil {
			name, root = m.Path+"@"+m.Version, m.Dir
		}
		sources[name] = source{root, append(sources[name].packages, p.Dir)}
	}
	return sources, nil
}

// write writes nothing if a source has no licence.
func write(w io.Writer, sources map[string]source) error {
	text := bytes.NewBufferString(preface)
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		files, err := sources[name].terms()
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		for _, file := range files {
			terms, err := os.ReadFile(filepath.Join(sources[name].root, file))
			if err != nil {
				return err
			}
			fmt.Fprintf(text, "\n======== %s: %s ========\n\n%s\n", name, file, bytes.TrimRight(terms, "\r\n"))
		}
	}
	_, err := text.WriteTo(w)
	return err
}

// terms names the files that govern the linked packages. A module may hold code that it
// took from elsewhere under other terms, so each directory down to a package is searched.
func (s source) terms() (files []string, err error) {
	dirs := map[string]bool{".": true}
	for _, dir := range s.packages {
		dir, err = filepath.Rel(s.root, dir)
		if err != nil {
			return nil, err
		}
		for ; !dirs[dir]; dir = filepath.Dir(dir) {
			dirs[dir] = true
		}
	}
	for _, dir := range slices.Sorted(maps.Keys(dirs)) {
		entries, err := os.ReadDir(filepath.Join(s.root, dir))
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if name := entry.Name(); !entry.IsDir() && filepath.Ext(name) != ".go" && (licenceName.MatchString(name) || noticeName.MatchString(name)) {
				files = append(files, filepath.Join(dir, name))
			}
		}
	}
	if !slices.ContainsFunc(files, func(file string) bool { return file == filepath.Base(file) && licenceName.MatchString(file) }) {
		return nil, fmt.Errorf("%s has no licence file", s.root)
	}
	return files, nil
}
