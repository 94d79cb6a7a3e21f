// Package docs has no code. Its tests keep the manual true to the source.
package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	link     = regexp.MustCompile("\\[(`\\w+`|[^]]*)\\]\\(([^):#]*)(?:#([^)]*))?\\)")
	testName = regexp.MustCompile("`(Test[A-Z]\\w+)`")
	heading  = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notSlug  = regexp.MustCompile(`[^\w -]`)
)

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func pages() []string {
	paths, _ := filepath.Glob("*.md")
	return append(paths, "../README.md", "../CONTRIBUTING.md", "../spec/README.md")
}

func TestEveryLinkLeadsToItsFileHeadingOrFunction(t *testing.T) {
	for _, page := range pages() {
		for _, m := range link.FindAllStringSubmatch(read(t, page), -1) {
			text, path, anchor := m[1], page, m[3]
			if m[2] != "" {
				path = filepath.Join(filepath.Dir(page), m[2])
			}
			name, isCode := strings.CutPrefix(strings.TrimSuffix(text, "`"), "`")
			switch _, err := os.Stat(path); {
			case err != nil:
				t.Errorf("%s: %v", page, err)
			case anchor != "" && !hasHeading(read(t, path), anchor):
				t.Errorf("%s: %s has no heading %s", page, path, anchor)
			case isCode && filepath.Ext(path) == ".go" && !hasFunction(read(t, path), name):
				t.Errorf("%s: %s has no function %s", page, path, name)
			}
		}
	}
}

func hasFunction(source, name string) bool {
	return regexp.MustCompile(`(?m)^func (\(.*?\) )?` + regexp.QuoteMeta(name) + `\(`).MatchString(source)
}

func hasHeading(page, anchor string) bool {
	for _, m := range heading.FindAllStringSubmatch(page, -1) {
		if strings.ReplaceAll(notSlug.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestEveryTestThatIsNamedExists(t *testing.T) {
	var tests strings.Builder
	err := filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			tests.WriteString(read(t, path))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range pages() {
		for _, m := range testName.FindAllStringSubmatch(read(t, page), -1) {
			if !strings.Contains(tests.String(), "func "+m[1]+"(") {
				t.Errorf("%s: there is no %s", page, m[1])
			}
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	readme := read(t, "../README.md")
	for _, page := range pages() {
		if page != "../README.md" && !strings.Contains(readme, "("+filepath.Join("docs", page)+")") {
			t.Errorf("%s is not listed", page)
		}
	}
}
