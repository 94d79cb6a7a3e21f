package mutants

// Guards each take away one defence against a failure that other systems have
// shipped. docs/testing.md has the failures.
var Guards = []Mutant{}
