package stage

import (
	"embed"
	"strings"
)

//go:embed cases/*.txt
var caseFiles embed.FS

// A Case is a textbook run. Its file is a transcript, and the tests check that the roles still produce it.
type Case struct {
	Name   string `json:"name"`  // the file's, without its number
	Title  string `json:"title"` // the script's first sentence
	Script string `json:"script"`
}

// Cases gives the textbook runs, the simplest first.
func Cases() (cases []Case) {
	files, _ := caseFiles.ReadDir("cases") // neither can fail on embedded files
	for _, file := range files {
		script, _ := caseFiles.ReadFile("cases/" + file.Name())
		_, name, _ := strings.Cut(strings.TrimSuffix(file.Name(), ".txt"), "-")
		title, _, _ := strings.Cut(strings.TrimPrefix(string(script), "# "), ".")
		cases = append(cases, Case{name, title, string(script)})
	}
	return cases
}
