package deploy_test

import (
	"debug/buildinfo"
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"paxosd/internal/testing/proctest"
)

// dist makes a release for this machine alone, and gives its directory.
func dist(t *testing.T, version string) string {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("the .deb is for Linux")
	}
	need(t, "bash", "tar", "gzip", "sha256sum", "dpkg-deb")
	dir := t.TempDir()
	shell{checkout, []string{"VERSION=" + version, "DIST=" + dir}}.run(t, "deploy/dist", "linux/"+runtime.GOARCH)
	return dir
}

func debName(version string) string { return fmt.Sprintf("paxosd_%s_%s.deb", version, runtime.GOARCH) }

func TestReleaseWorksOutsideTheCheckout(t *testing.T) {
	const version = "v1.2.0-rc.1"
	sh := shell{dir: dist(t, version)}
	if sums := sh.run(t, "sha256sum", "--check", "--strict", "SHA256SUMS"); strings.Count(sums, "\n") != 1 {
		t.Errorf("want sums of one archive and one .deb, got:\n%s", sums)
	}

	t.Run("archive", func(t *testing.T) {
		name := fmt.Sprintf("paxosd_%s_linux_%s", version, runtime.GOARCH)
		sh.run(t, "tar", "-xzf", name+".tar.gz")
		paxosd := filepath.Join(sh.dir, name, "paxosd")
		if got := sh.run(t, paxosd, "version"); !strings.Contains(got, version) {
			t.Errorf("the version is %q, want %s", got, version)
		}
		binary, err := elf.Open(paxosd)
		check(t, err)
		defer binary.Close()
		if binary.Section(".interp") != nil {
			t.Error("the binary is not static")
		}
		checkLicences(t, paxosd, readFile(t, sh.dir, name, "LICENSE")+readFile(t, sh.dir, name, "NOTICES"))
		checkDev(t, paxosd)
	})
	t.Run("deb", func(t *testing.T) {
		// To dpkg, "~" marks what comes before the release.
		if got := sh.run(t, "dpkg-deb", "--field", debName(version), "Version"); got != "1.2.0~rc.1" {
			t.Errorf("the package's version is %s", got)
		}
		sh.run(t, "dpkg-deb", "--extract", debName(version), "root")
		if readFile(t, sh.dir, "root/usr/lib/systemd/system/paxosd.service") != readFile(t, "paxosd.service") {
			t.Error("the package's unit is not deploy/paxosd.service")
		}
		paxosd := filepath.Join(sh.dir, "root/usr/bin/paxosd")
		checkLicences(t, paxosd, readFile(t, sh.dir, "root/usr/share/doc/paxosd/copyright"))
		checkDev(t, paxosd)
	})
}

func TestGoInstallWorksFromAClone(t *testing.T) {
	need(t, "git")
	clone, bin := t.TempDir(), t.TempDir()
	shell{dir: checkout}.run(t, "git", "clone", "--quiet", ".", clone)
	shell{clone, append([]string{"GOBIN=" + bin}, releaseFlags...)}.run(t, "go", "install", "./cmd/paxosd")
	check(t, os.RemoveAll(clone))
	checkDev(t, filepath.Join(bin, "paxosd"))
}

func TestDistRefusesBadInputAndKeepsTheLastRelease(t *testing.T) {
	need(t, "bash")
	for _, bad := range []struct{ version, platform, complaint string }{
		{"v1", "windows/amd64", `"windows/amd64" is not one of`},
		{"v1", "linux", `"linux" is not one of`},
		{"v1 beta", "darwin/arm64", "may hold only"},
		{"../v1", "darwin/arm64", "may hold only"},
	} {
		dir := t.TempDir()
		last := writeFile(t, dir, "paxosd_v0_amd64.deb", "")
		_, err := shell{checkout, []string{"VERSION=" + bad.version, "DIST=" + dir}}.try("deploy/dist", bad.platform)
		if err == nil || !strings.Contains(err.Error(), bad.complaint) {
			t.Errorf("%+v: got %v", bad, err)
		}
		_, err = os.Stat(last)
		check(t, err)
	}
}

// The golang image of a minor version may be any patch of it, and fetches no other.
func TestNoModuleAsksForAPatchOfGo(t *testing.T) {
	minor := regexp.MustCompile(`BUILDER=golang:(\S+)`).FindStringSubmatch(readFile(t, checkout, "Dockerfile"))[1]
	for _, module := range []string{".", "bench", "interop", "jepsen/tools"} {
		got := regexp.MustCompile(`(?m)^(go|toolchain) .*`).FindAllString(readFile(t, checkout, module, "go.mod"), -1)
		if want := "go " + minor + ".0"; len(got) != 1 || got[0] != want {
			t.Errorf("%s/go.mod has %q, want %q", module, got, want)
		}
	}
}

// checkLicences holds the terms that came with a binary against the modules that the binary itself names.
func checkLicences(t *testing.T, paxosd, terms string) {
	t.Helper()
	info, err := buildinfo.ReadFile(paxosd)
	check(t, err)
	var modules []string
	for _, module := range info.Deps {
		modules = append(modules, module.Path+"@"+module.Version)
	}
	sh := shell{dir: checkout}
	dirs := strings.Split(sh.run(t, append([]string{"go", "list", "-m", "-f", "{{.Dir}}"}, modules...)...), "\n")
	for _, dir := range append(dirs, checkout, sh.run(t, "go", "env", "GOROOT")) {
		licences, _ := filepath.Glob(filepath.Join(dir, "L[Ii][Cc][Ee][Nn]*"))
		notices, _ := filepath.Glob(filepath.Join(dir, "NOTICE*"))
		if len(licences) == 0 {
			t.Errorf("%s has no licence to compare", dir)
		}
		for _, file := range append(licences, notices...) {
			if !strings.Contains(terms, strings.TrimSpace(readFile(t, file))) {
				t.Errorf("the release lacks %s", file)
			}
		}
	}
	for _, words := range append(modules, info.GoVersion, "Mozilla Public License", "internal/arenaskl/LICENSE") {
		if !strings.Contains(terms, words) {
			t.Errorf("the release's terms do not name %s", words)
		}
	}
}

// checkDev runs `paxosd dev` in an empty directory, appends, and loads the page.
func checkDev(t *testing.T, paxosd string) {
	cmd := shell{dir: t.TempDir()}.command(paxosd, "dev", "--port", "0")
	cmd.Stderr = t.Output()
	dev := proctest.Start(t, cmd)
	var node endpoint
	eventually(t, func() error {
		text := dev.Log()
		match := regexp.MustCompile(`curl .* http://(127\.0\.0\.1:\d+)/append`).FindStringSubmatch(text)
		if match == nil {
			return fmt.Errorf("paxosd dev printed no curl line: %q", text)
		}
		node.address = match[1]
		return nil
	})
	check(t, node.append(7))
	check(t, node.holds(7))
	page, err := node.get("/ui")
	check(t, err)
	if !strings.Contains(page, "<title>paxosd") {
		t.Errorf("/ui is not the page: %.200q", page)
	}
}
