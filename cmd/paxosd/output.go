package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"paxosd/client"
)

// printable escapes what a terminal would act on, or what would start a line.
func printable(text string) string {
	if !strings.ContainsFunc(text, unicode.IsControl) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// printJSON writes v on one line.
func printJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// printTable writes rows with their columns lined up.
func printTable(w io.Writer, rows [][]any) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(fmt.Sprint(cell))
		}
		fmt.Fprintln(table, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	return table.Flush()
}

// count gives "1 value" or "2 values".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// newProgress makes a bar that shows only on a terminal, and leaves no trace.
func newProgress(w io.Writer, wanted bool, total int64, doing string, options ...progressbar.Option) *progressbar.ProgressBar {
	if !wanted || total == 0 || !isTerminal(w) {
		return progressbar.DefaultSilent(max(total, -1))
	}
	return progressbar.NewOptions64(total, append(options,
		progressbar.OptionSetWriter(w), progressbar.OptionSetDescription(doing), progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20), progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetRenderBlankState(true), progressbar.OptionClearOnFinish(),
	)...)
}

// warnf prints a warning on standard error. The command goes on.
func warnf(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("paxosd: warning:", printable(fmt.Sprintf(format, args...)))
}

// A byteCount is a writer that only counts.
type byteCount int64

func (c *byteCount) Write(p []byte) (int, error) {
	*c += byteCount(len(p))
	return len(p), nil
}

func printEntry(w io.Writer, entry client.Entry, asJSON bool) (err error) {
	if asJSON {
		_, err = fmt.Fprintf(w, "{\"index\":%d,\"value\":%s}\n", entry.Index, entry.Value)
	} else {
		_, err = fmt.Fprintf(w, "%d\t%s\n", entry.Index, printable(string(entry.Value)))
	}
	return err
}
