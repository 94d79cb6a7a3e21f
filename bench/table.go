package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A table's first line is its heading.
type table struct {
	lines [][]string
	text  []int // the columns that are not numbers
}

func (t *table) add(cells ...string) { t.lines = append(t.lines, cells) }

// padded gives the lines with each column at one width.
func (t table) padded() (lines [][]string) {
	widths := make([]int, len(t.lines[0]))
	for _, line := range t.lines {
		for i, cell := range line {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, i := range t.text {
		widths[i] = -widths[i]
	}
	for _, line := range t.lines {
		cells := make([]string, len(line))
		for i, cell := range line {
			cells[i] = fmt.Sprintf("%*s", widths[i], cell)
		}
		lines = append(lines, cells)
	}
	return lines
}

func (t table) print(w io.Writer) {
	for _, line := range t.padded() {
		fmt.Fprintln(w, strings.TrimRight(strings.Join(line, "  "), " "))
	}
	fmt.Fprintln(w)
}

func (t table) markdown(w io.Writer) {
	for n, line := range t.lines {
		for _, cell := range line {
			fmt.Fprintf(w, "| %s ", strings.ReplaceAll(cell, "|", `\|`))
		}
		fmt.Fprintln(w, "|")
		if n > 0 {
			continue
		}
		for i := range line {
			if slices.Contains(t.text, i) {
				fmt.Fprint(w, "|---")
			} else {
				fmt.Fprint(w, "|--:")
			}
		}
		fmt.Fprintln(w, "|")
	}
	fmt.Fprintln(w)
}

func (r result) table() table {
	t := table{text: []int{0}}
	t.add("System", r.unit(), "range", "p50 ms", "p99 ms", "servers µs", "generator µs")
	for _, row := range r.rows {
		label := row.label()
		if row.failed > 0 {
			label += fmt.Sprintf(" [%d FAILED]", row.failed)
		}
		rates := row.sorted(rate)
		if len(rates) == 0 {
			t.add(label, "", "", "", "", "", "")
			continue
		}
		t.add(label, grouped(row.median(rate)), fmt.Sprintf("%.0f%%", 100*(rates[len(rates)-1]-rates[0])/row.median(rate)),
			fmt.Sprintf("%.2f", row.median(p50)), fmt.Sprintf("%.2f", row.median(p99)),
			fmt.Sprintf("%.1f", row.median(serverCPU)), fmt.Sprintf("%.1f", row.median(generatorCPU)))
	}
	return t
}

func targetTable(results []result, p pairing) table {
	t := table{text: []int{0, 1, 2, 7}}
	t.add("Case", "System", "Against", "Throughput", "p99", "Must reach", "Goal", "Verdict")
	for _, r := range results {
		r, ok := r.pair(p)
		if !ok {
			continue
		}
		for _, row := range r.rows {
			c, ok := r.compare(row)
			if !ok {
				continue
			}
			against, must, goal := c.baseline.label(), "", ""
			if r.defaultReply {
				against = "its own ?tail=0"
			}
			if c.target.must > 0 {
				must, goal = fmt.Sprintf("%g ×", c.target.must), fmt.Sprintf("%g ×", c.target.goal)
			}
			t.add(r.name, row.label(), against, fmt.Sprintf("%.2f ×", c.rate), fmt.Sprintf("%.2f ×", c.p99), must, goal, c.verdict())
		}
	}
	return t
}

// share is a row's throughput over the highest in its case.
func (r result) share(of row) float64 {
	highest := math.SmallestNonzeroFloat64
	for _, row := range r.rows {
		highest = max(highest, row.median(rate))
	}
	return of.median(rate) / highest
}

// printResult prints a case's table with a bar beside each row.
func printResult(w io.Writer, r result) {
	const barWidth = 30
	t := r.table()
	t.text = append(t.text, len(t.lines[0]))
	t.lines[0] = append(t.lines[0], "")
	for i, row := range r.rows {
		t.lines[i+1] = append(t.lines[i+1], strings.Repeat("█", int(math.Ceil(barWidth*r.share(row)))))
	}
	fmt.Fprintf(w, "\n%s\n", r.title)
	t.print(w)
}

// printTargets prints the ratios to the best peer, for each pairing.
func printTargets(w io.Writer, results []result, print func(table, io.Writer)) {
	for _, p := range pairings {
		if t := targetTable(results, p); len(t.lines) > 1 {
			fmt.Fprintf(w, "%s:\n\n", p.title)
			print(t, w)
		}
	}
}

// grouped rounds n and puts commas between its thousands.
func grouped(n float64) string {
	digits := strconv.FormatFloat(n, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
