package ui

import (
	"testing"

	"github.com/chromedp/chromedp"

	"paxosd/internal/server/dev"
	"paxosd/internal/testing/proctest"
)

func TestAnEventSourceGoesOnWithNoGapAfterTheQuorumIsLostAndRegained(t *testing.T) {
	chromium := findChromium(t)
	c, urls := startLab(t, dev.Config{})
	appendThrough := func(url, values string) {
		send(t, "POST", url+proctest.Patient("/append"), `{"values":[`+values+`]}`).want(t, 200, "")
	}
	appendThrough(urls[0], "10,11")
	p := openTab(t, chromium, urls[0])
	run(p, chromedp.Evaluate[bool](`
		window.source = new EventSource("watch");
		window.seen = document.body.appendChild(document.createElement("output"));
		window.breaks = 0;
		source.onmessage = (event) => seen.append(event.lastEventId + "=" + event.data + " ");
		source.onerror = () => breaks++;
		true`))
	p.shows("output", "0=10 1=11 ")

	must(t, c.Cut("n1", "n2"))
	must(t, c.Cut("n1", "n3"))
	// The first break ends the stream. The second is the answer of a node with no quorum.
	eventually(t, "the browser has come back in vain", func() bool { return run(p, chromedp.Evaluate[int](`breaks`)) >= 2 })
	if run(p, chromedp.Evaluate[bool](`source.readyState === EventSource.CLOSED`)) {
		t.Fatal("the browser has given up")
	}
	appendThrough(urls[1], "12,13")
	c.HealAll()
	appendThrough(urls[1], "14")
	p.shows("output", "0=10 1=11 2=12 3=13 4=14 ")
}
