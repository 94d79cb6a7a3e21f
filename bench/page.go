package main

import (
	"bytes"
	"errors"
	"fmt"
	"html"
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

// readPage gives what stands around the figures. A missing page is an empty one.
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
	plotPath := strings.TrimSuffix(opts.write, ".md") + ".svg"
	page := bytes.NewBufferString(before + beginMarker)
	fmt.Fprintf(page, "`%s`: medians of %d rounds of %v, on %s.\n\n", opts.command, opts.rounds, opts.duration, platform())
	printTargets(page, results, table.markdown)
	fmt.Fprintf(page, "![The throughput of each system in each case](%s)\n\n", filepath.Base(plotPath))
	for _, r := range results {
		fmt.Fprintf(page, "### %s\n\n", r.title)
		r.table().markdown(page)
	}
	page.WriteString(endMarker + after)
	return errors.Join(os.WriteFile(plotPath, plot(results), 0o644), os.WriteFile(opts.write, page.Bytes(), 0o644))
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

// plot draws a bar for each row, as SVG. Each case has its own scale, from zero.
func plot(results []result) []byte {
	const width, labels, longest, line = 820, 310, 420, 20
	var body bytes.Buffer
	y := 0
	for _, r := range results {
		y += line * 3 / 2
		fmt.Fprintf(&body, `<text x="12" y="%d" font-weight="bold">%s (%s)</text>`+"\n", y, html.EscapeString(r.title), r.unit())
		for _, row := range r.rows {
			y += line
			colour, length, figure := "#8c959f", longest*r.share(row), grouped(row.median(rate))
			if row.build != nil {
				colour = "#0969da"
			} else if row.name == ceiling {
				colour = "#d8dee4"
			}
			if row.failed > 0 {
				figure += " (failed)"
			}
			fmt.Fprintf(&body, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labels-8, y, html.EscapeString(row.label()))
			fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%.1f" height="15" fill="%s"/>`, labels, y-12, length, colour)
			fmt.Fprintf(&body, `<text x="%.1f" y="%d">%s</text>`+"\n", labels+length+6, y, figure)
		}
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, width, y+line, body.Bytes())
}
