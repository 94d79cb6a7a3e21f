package ui

import (
	"testing"

	"paxosd/internal/server"
	"paxosd/internal/server/access"
	"paxosd/internal/testing/proctest"
	"paxosd/node"
)

func TestThePageDoesWhatItsTokenMayAndExplainsTheRest(t *testing.T) {
	chromium := findChromium(t)
	keys := keysOf(t, access.Files{Access: "reader read\nwriter write\nshop read,write,trim shop/\n"})
	address := proctest.Address(t)
	listener, err := server.Listen(address)
	must(t, err)
	s, err := server.Start(listener, server.Config{
		Node: node.Config{Name: "n1", Dir: t.TempDir(), Peers: map[string]string{"n1": address}}, Keys: keys, Mount: Mount,
	})
	must(t, err)
	t.Cleanup(func() { must(t, s.Stop()) })
	send(t, "POST", s.URL()+proctest.Patient("/txn"),
		`{"ops":[{"op":"append","list":"default","value":1},{"op":"append","list":"shop/a","value":2}]}`,
		"Authorization: Bearer writer").want(t, 200, "")

	p := openTab(t, chromium, s.URL())
	p.enter("#token", "writer")
	p.shows("#token-error", "The node does not allow this page: .*right to read.")

	p.enter("#token", "reader")
	p.shows("#entries .value", "1")
	p.shows("#names", "2 lists…defaultshop/a")
	p.enter("#value", "3")
	p.shows("#outcome", "Not appended: .*right to write.")
	p.click("#removal summary")
	p.answers(true)
	p.click("#delete")
	p.shows("#removed", "Not done: .*right to trim.")
	p.fits("rights-narrow", 360, "light")
	p.fits("rights-wide", 1240, "light")

	p.reloadsOn("#change-token")
	p.shows("#verdict", "Locked")
	p.enter("#token", "shop")
	p.shows("#entries .value", "2")
	p.shows("#names", "1 list…shop/a")
	p.appends("4", 1)
	p.click("#removal summary")
	p.answers(true)
	p.enter("#before", "1")
	p.shows("#entries .value", "4")
	p.enter("#list-name", "default")
	p.shows("#no-entries", "The list cannot be read: .*shop/.*")
	p.shows("#entries .value", "")
}
