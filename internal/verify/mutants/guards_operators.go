package mutants

func inAPI(run string) Test  { return Test{"./internal/server/httpapi", run} }
func inPeer(run string) Test { return Test{"./internal/engine/peer", run} }

// operatorGuards each take away something that an operator relies on.
var operatorGuards = []Mutant{
	{
		"no-connection-limit", "clients can have all the connections",
		[]Edit{{"internal/engine/connlimit/connlimit.go", "cs.clients >= cs.ClientLimit()", "false"}},
		[]Test{{"./internal/engine/connlimit", "TestSilentConnectionsMakeWay"}},
	},
	{
		"early-no-such-member", "a repeated removal is answered before the first has settled",
		[]Edit{{"internal/engine/handler/membership.go", "h.membership.hold(r, era, err)", "h.clients.answer(r, nil, err)"}},
		[]Test{inHandler("TestARepeatedRemoval")},
	},
	{
		"any-name", "a token's prefix is not held against the name in the path",
		[]Edit{{"internal/server/httpapi/call.go", "route.rule.scope == oneName", "false"}},
		[]Test{inAPI("TestNoRouteShowsOrChanges")},
	},
	{
		"any-token-in-url", "a watch takes a token that can write in its URL",
		[]Edit{{"internal/server/httpapi/access.go", "g.Rights == access.Read", "g.Has(access.Read)"}},
		[]Test{inAPI("TestAWatchTakesATokenInItsURL")},
	},
	{
		"similar-origin", "an origin is allowed if it only starts like an allowed one",
		[]Edit{{"internal/server/httpapi/origin.go", `slices.Contains(a.cfg.Origins, header(r, "Origin"))`, `strings.HasPrefix(header(r, "Origin"), a.cfg.Origins[0])`}},
		[]Test{inAPI("TestAllowingOneOrigin")},
	},
	{
		"unnamed-cause", "a node is not told that it cannot be reached",
		[]Edit{{"internal/engine/peer/trouble.go", "back.set(text)", `back.set("x")`}},
		[]Test{inPeer("TestBothSidesName")},
	},
}
