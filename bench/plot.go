package main

import (
	"cmp"
	"slices"
	"strings"

	"paxosd/internal/verify/chart"
)

// plotted is the main comparison. A bar shows its case's first figure.
var plotted = []struct {
	title string
	waits bool // the bars of a row share a scale, and extend to the case's second figure
	cases []string
}{
	{
		title: "On loopback: values a second. Longer is better, and each panel has its own scale.",
		cases: []string{"1", "64", "256", "all3", "all5", "read", "256-shared", "batch", "keys"},
	},
	{
		title: "At a distance: round trips waited, median / 99th percentile. Shorter is better, and each row has its own scale.", waits: true,
		cases: []string{"delay3", "delay5", "delay7", "pause3", "pause5", "pause7", "turns3", "turns5", "turns7", "reads3", "reads5", "reads7"},
	},
}

const peerColour = "#7d8590"

var systemColours = map[string]string{leaderless: "#0b62a4", leader: "#d1650a"}

// plot leaves out the cases that did not run, and has no section if none did.
func plot(results []result) chart.Bars {
	bars := chart.Bars{Title: "paxosd against its peers", Note: "Every write is synced. Each bar is the median of its rounds."}
	for _, p := range plotted {
		section := chart.Section{Title: p.title, OneScale: p.waits}
		for _, name := range p.cases {
			if i := slices.IndexFunc(results, func(r result) bool { return r.name == name }); i >= 0 {
				section.Panels = append(section.Panels, results[i].panel(p.waits))
			}
		}
		if len(section.Panels) > 0 {
			bars.Sections = append(bars.Sections, section)
		}
	}
	return bars
}

func (r result) panel(withTail bool) chart.Panel {
	panel := chart.Panel{Title: r.title}
	for _, x := range r.rows {
		if x.name == ceiling {
			continue // it stores nothing
		}
		bar := chart.Bar{Label: x.label(), Colour: cmp.Or(systemColours[x.name], peerColour)}
		if len(x.samples) > 0 {
			bar.Value = x.median(r.figures[0])
			bar.Text = rounded(bar.Value)
			if withTail && len(r.figures) > 1 {
				bar.Tail = x.median(r.figures[1])
				bar.Text += " / " + rounded(bar.Tail)
			}
		}
		if x.failed > 0 {
			bar.Text = strings.TrimSpace(bar.Text + " FAILED")
		}
		panel.Bars = append(panel.Bars, bar)
	}
	return panel
}
