package style

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

// A statement in the header of an if or a switch is easily read as part of the condition. So
// a header may only declare variables, or assign the error that it is about to check.
func TestNoHeaderHasAnEffect(t *testing.T) {
	const checkout = "../../.."
	files := 0
	err := filepath.WalkDir(checkout, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && path != checkout && (entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".")) {
			return fs.SkipDir
		}
		if strings.HasSuffix(path, ".go") {
			files++
			for _, at := range effectsInHeaders(t, path, nil) {
				t.Errorf("%s: move this statement out of the header, to a line of its own", at)
			}
		}
		return nil
	})
	if err != nil || files == 0 {
		t.Fatalf("read %d files: %v", files, err)
	}
}

func TestEffectsInHeadersAreFound(t *testing.T) {
	for statement, want := range map[string]int{
		"if n > 0 {}":                      0,
		"if n, err := f(); err != nil {}":  0,
		"if err = f(); err != nil {}":      0,
		"if _, err = f(); err != nil {}":   0,
		"if n, err = f(); err != nil {}":   1,
		"if _ = f(&n); n > 0 {}":           1,
		"if m.Votes = nil; ok {}":          1,
		"if n++; n > 0 {}":                 1,
		"if n += 2; n > 0 {}":              1,
		"if ok {} else if f(); ok {}":      1,
		"switch f(); n {}":                 1,
		"switch n = f(); body.(type) {}":   1,
		"go func() { if c <- 1; ok {} }()": 1,
	} {
		if got := effectsInHeaders(t, "example.go", "package p; func _() { "+statement+" }"); len(got) != want {
			t.Errorf("%s: found %d effects, want %d", statement, len(got), want)
		}
	}
}

// effectsInHeaders parses source, or the file at path if source is nil.
func effectsInHeaders(t *testing.T, path string, source any) (found []token.Position) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, path, source, parser.ParseComments|parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	if ast.IsGenerated(file) {
		return nil
	}
	for node := range ast.Preorder(file) {
		var header ast.Stmt
		switch node := node.(type) {
		case *ast.IfStmt:
			header = node.Init
		case *ast.SwitchStmt:
			header = node.Init
		case *ast.TypeSwitchStmt:
			header = node.Init
		}
		if header != nil && !allowed(header) {
			found = append(found, positions.Position(header.Pos()))
		}
	}
	return found
}

func allowed(header ast.Stmt) bool {
	assignment, ok := header.(*ast.AssignStmt)
	if !ok {
		return false
	}
	setsErr := false
	for _, target := range assignment.Lhs {
		switch types.ExprString(target) {
		case "err":
			setsErr = true
		case "_":
		default:
			return assignment.Tok == token.DEFINE
		}
	}
	return setsErr
}
