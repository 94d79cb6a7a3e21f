package mutants

// transferGuards each take away a defence of the stored state, or of its
// transfer to a node that is behind.
var transferGuards = []Mutant{
	{
		"commit-keeps-version", "a store that commits the cluster's format stays open to the release",
		[]Edit{{"internal/store/store.go", "if w.Key == kv.FormatKey {", "if false {"}},
		[]Test{inStore("TestVersion2IsDurableBefore")},
	},
	{
		"install-keeps-version", "a store that installs the cluster's format stays open to the release",
		[]Edit{{"internal/store/stage.go", "versionFor(st.meta[kv.FormatKey])", "min(firstVersion, versionFor(st.meta[kv.FormatKey]))"}},
		[]Test{inStore("TestVersion2IsDurableBefore")},
	},
	{
		"any-directory", "a directory that was replaced under the store is taken for its own",
		[]Edit{{"internal/store/check.go", "found != s.lockID", "found != found"}},
		[]Test{inStore("TestCheckNotices")},
	},
	{
		"scrub-no-blocks", "the scrub reads no block of a table",
		[]Edit{{"internal/store/scrub.go", "table.ValidateBlockChecksums()", "nil"}},
		[]Test{inStore("TestScrubFindsDamage")},
	},
}
