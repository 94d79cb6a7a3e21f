package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// module makes files that each hold their own name.
func module(t *testing.T, files ...string) string {
	root := t.TempDir()
	for _, file := range files {
		path := filepath.Join(root, file)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func TestTermsAreThoseAboveALinkedPackage(t *testing.T) {
	root := module(t, "License", "NOTICE.txt", "README", "license.go", "a/PATENTS", "a/b/LICENSE-MIT", "a/b/c/LICENSE", "unused/LICENSE")
	got, err := source{root, []string{filepath.Join(root, "a/b"), filepath.Join(root, "a")}}.terms()
	if want := []string{"License", "NOTICE.txt", "a/PATENTS", "a/b/LICENSE-MIT"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestAModuleWithoutALicenceStopsTheRelease(t *testing.T) {
	root := module(t, "NOTICE", "borrowed/LICENSE")
	var out strings.Builder
	err := write(&out, map[string]source{
		"example.com/a@v1.0.0": {root: module(t, "LICENSE")},
		"example.com/b@v1.0.0": {root, []string{filepath.Join(root, "borrowed")}},
	})
	if err == nil || !strings.Contains(err.Error(), "example.com/b@v1.0.0") || out.Len() > 0 {
		t.Errorf("got %v, and wrote %q", err, &out)
	}
}
