package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	beginMarker = "<!-- bench:begin -->\n"
	endMarker   = "<!-- bench:end -->\n"
)

// readPage gives the text before and after the generated figures. A missing page counts as empty.
func readPage(path string) (before, after string, err error) {
	if filepath.Ext(path) != ".md" {
		return "", "", fmt.Errorf("%s does not end in .md", path)
	}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		_, err = os.Stat(filepath.Dir(path))
		return "", "", err
	} else if err != nil {
		return "", "", err
	}
	before, rest, _ := strings.Cut(string(text), beginMarker)
	_, after, ok := strings.Cut(rest, endMarker)
	if !ok {
		return "", "", fmt.Errorf("%s lacks the lines %s and %s", path, strings.TrimSpace(beginMarker), strings.TrimSpace(endMarker))
	}
	return before, after, nil
}

func writePage(opts options, results []result) error {
	before, after, err := readPage(opts.write)
	if err != nil {
		return err
	}
	stem := strings.TrimSuffix(opts.write, ".md")
	dataPath, plotPath := stem+".csv", stem+".svg"
	page := bytes.NewBufferString(before + beginMarker)
	if bars := plot(results); len(bars.Sections) > 0 {
		fmt.Fprintf(page, "![%s](%s)\n\n", bars.Title, filepath.Base(plotPath))
		err = os.WriteFile(plotPath, bars.SVG(), 0o644)
	}
	fmt.Fprintf(page, "`%s`, on %s.\n", opts.command, platform())
	fmt.Fprintf(page, "Each figure is the median of its rounds, with their range. [%s](%[1]s) has every system and round.\n\n", filepath.Base(dataPath))
	summary(results, opts.builds).markdown(page)
	page.WriteString(endMarker + after)
	return errors.Join(err, os.WriteFile(dataPath, everyRound(results), 0o644), os.WriteFile(opts.write, page.Bytes(), 0o644))
}

// everyRound gives CSV with a line for each figure of each system.
func everyRound(results []result) []byte {
	lines := [][]string{{"case", "system", "figure", "median", "rounds", "failed rounds"}}
	for _, r := range results {
		for _, x := range r.rows {
			for _, f := range r.allFigures() {
				var rounds []string
				for _, s := range x.samples {
					rounds = append(rounds, fmt.Sprintf("%.2f", f.of(s)))
				}
				median := "" // 0 would read as a wait of no time
				if len(rounds) > 0 {
					median = fmt.Sprintf("%.2f", x.median(f))
				}
				lines = append(lines, []string{r.name, x.label(), f.name, median, strings.Join(rounds, " "), fmt.Sprint(x.failed)})
			}
		}
	}
	var text bytes.Buffer
	_ = csv.NewWriter(&text).WriteAll(lines) // a write to a buffer cannot fail
	return text.Bytes()
}

// platform names the hardware and the versions.
func platform() string {
	text := fmt.Sprintf("%d cores", runtime.NumCPU())
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	if model := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(cpus); model != nil {
		text += " of " + string(model[1])
	}
	var system unix.Sysinfo_t
	if unix.Sysinfo(&system) == nil {
		text += fmt.Sprintf(", %.0f GiB", float64(system.Totalram)*float64(system.Unit)/(1<<30))
	}
	text += fmt.Sprintf(", %s/%s, with %s", runtime.GOOS, runtime.GOARCH, runtime.Version())
	peers := map[string]string{
		"go.etcd.io/etcd/server/v3": "etcd", "github.com/hashicorp/raft": "hashicorp/raft", "github.com/nats-io/nats-server/v2": "NATS",
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if name := peers[module.Path]; name != "" {
				text += ", " + name + " " + module.Version
			}
		}
	}
	return text
}
