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

// rounded gives three significant digits, or two decimals at most, with commas between thousands.
func rounded(n float64) string {
	decimals := min(2, 2-int(math.Floor(math.Log10(max(n, 1)))))
	if decimals > 0 {
		return strconv.FormatFloat(n, 'f', decimals, 64)
	}
	unit := math.Pow10(-decimals)
	digits := strconv.FormatFloat(math.Round(n/unit)*unit, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
