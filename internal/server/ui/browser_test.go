package ui

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"paxosd/internal/testing/proctest"
)

// A tab is a page in headless Chromium. An exception, or a breach of the page's
// policy, fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func findChromium(t *testing.T) string {
	t.Helper()
	return proctest.Program(t, "chromium")
}

func openTab(t *testing.T, program, url string) tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.WindowSize(1240, 1000), chromedp.StartTimeout(patience),
		// The browser talks to 127.0.0.1 alone: its own services are off, and no other host resolves.
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	browser, closeBrowser := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, closeTab := chromedp.NewContext(browser)
	console, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range console {
			// Requests do fail here, and the page is tested for what it then shows.
			if err == nil && message.Source != "network" && (message.IsException() || message.Type == chromedp.ConsoleError) {
				t.Errorf("the console has %s (%s:%d)", message, message.URL, message.Line)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		closeBrowser()
		<-read
	})
	p := tab{t, ctx}
	p.do(chromedp.Navigate(url + "/ui"))
	return p
}

func run[T any](p tab, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	must(p.t, err)
	return result
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	run(p, chromedp.Steps(steps...))
}

func (p tab) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

// reloadsOn clicks an element, and waits for the new page. A script fails if the old page goes while it runs.
func (p tab) reloadsOn(selector string) {
	p.t.Helper()
	run(p, chromedp.Evaluate[bool](`window.old = true`))
	p.click(selector)
	eventually(p.t, "the page has loaded again", func() bool {
		loaded, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool](`!window.old && document.readyState === "complete"`))
		return err == nil && loaded
	})
}

// press types on the keyboard, with the focus on an element.
func (p tab) press(selector, keys string) {
	p.t.Helper()
	p.do(chromedp.WaitVisible(chromedp.CSS(selector)), chromedp.Focus(chromedp.CSS(selector)), chromedp.KeyEvent(keys))
}

// enter pastes text into a box and presses Enter.
func (p tab) enter(selector, text string) {
	p.t.Helper()
	run(p, chromedp.Evaluate[string](fmt.Sprintf(`document.querySelector(%q).value = %q`, selector, text)))
	p.press(selector, kb.Enter)
}

// shows waits until the texts of the visible elements that match a selector, a
// line each, match a pattern as a whole.
func (p tab) shows(selector, pattern string) {
	p.t.Helper()
	want := regexp.MustCompile(`^(?:` + pattern + `)$`)
	texts := fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.textContent).join("\n")`, selector)
	for end := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		got := run(p, chromedp.Evaluate[string](texts))
		if want.MatchString(got) {
			return
		}
		if time.Now().After(end) {
			p.t.Fatalf("%s shows %q, want %q. The page:\n%s", selector, got, pattern, run(p, chromedp.Evaluate[string](`document.body.innerText`)))
		}
	}
}

// counts waits until so many elements match a selector.
func (p tab) counts(selector string, want int) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("the page has %d of %s", want, selector), func() bool {
		return run(p, chromedp.Evaluate[int](fmt.Sprintf(`document.querySelectorAll(%q).length`, selector))) == want
	})
}

func (p tab) appends(text string, index int) {
	p.t.Helper()
	p.enter("#value", text)
	p.shows("#outcome", fmt.Sprintf(`Appended through \S+ at index %d, in slot \d+\.`, index))
}

func lines(texts ...string) string { return regexp.QuoteMeta(strings.Join(texts, "\n")) }
