package main

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// packed writes one platform's release files around a stand-in for the program.
func packed(t *testing.T, system string) (paths []string) {
	t.Helper()
	t.Chdir(testenv.Root(t))
	r := release{Version: "1.2.0-rc1", Maintainer: "The rackbms project", time: time.Unix(1767323045, 0)}
	for _, shell := range []string{"bash", "zsh", "fish"} {
		r.completions = append(r.completions, file{name: shell, data: []byte("# " + shell)})
	}
	if system == "linux" {
		var err error
		if r.nfpm, err = findNFPM([]string{"GOPROXY=off"}); err != nil {
			testenv.Missing(t, "needs nfpm; fetch it with: go -C tools/release mod download\n%v", err)
		}
	}
	documents := []file{{name: "docs/install.md", data: []byte("odd")}, {name: "LICENSE", data: []byte("terms")}}
	products, err := r.pack(system, "arm64", []byte("#!/bin/sh\n"), documents)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range products {
		paths = append(paths, filepath.Join(t.TempDir(), p.name))
		if err := os.WriteFile(paths[len(paths)-1], p.data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

func expectOutput(t *testing.T, wanted []string, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(testenv.Program(t, program), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, out)
	}
	for _, want := range wanted {
		if !strings.Contains(string(out), want) {
			t.Errorf("%s %v lacks %q:\n%s", program, args, want, out)
		}
	}
	return string(out)
}

func TestDpkgReadsThePackage(t *testing.T) {
	deb := packed(t, "linux")[1]
	if filepath.Base(deb) != "rackbms_1.2.0~rc1_arm64.deb" {
		t.Errorf("the package is called %s", deb)
	}
	expectOutput(t, []string{"Version: 1.2.0~rc1", "Architecture: arm64", "postinst", "#!/bin/sh"}, "dpkg-deb", "--info", deb)
	expectOutput(t, []string{"Depends: passwd", "Maintainer: The rackbms project", "prerm", "postrm"}, "dpkg-deb", "--info", deb)
	contents := expectOutput(t, []string{
		"./etc/rackbms/\n", "./usr/share/doc/rackbms/docs/install.md", "./usr/share/doc/rackbms/LICENSE", "rackbms/copyright",
		"./usr/share/zsh/vendor-completions/_rackbms",
	}, "dpkg-deb", "--contents", deb)
	expectModes(t, contents)

	root := t.TempDir()
	expectOutput(t, nil, "dpkg-deb", "--extract", deb, root)
	// The unit may count on a shell, and on nothing else that the package does not bring.
	expectOutput(t, nil, "install", "-D", "/bin/sh", filepath.Join(root, "bin/sh"))
	unit := filepath.Join(root, "usr/lib/systemd/system/rackbms.service")
	// The threshold is in tenths, on systemd's scale of exposure from 0 to 10.
	expectOutput(t, []string{"Overall exposure level"}, "systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
	out := expectOutput(t, nil, "systemd-analyze", "verify", "--man=no", "--recursive-errors=no", "--root="+root, unit)
	if strings.Contains(out, "rackbms.service:") {
		t.Errorf("systemd finds fault with the unit:\n%s", out)
	}
}

// expectModes reads a listing in the manner of ls -l.
func expectModes(t *testing.T, listing string) {
	t.Helper()
	for line := range strings.Lines(listing) {
		want := "-rw-r--r--"
		if line[0] == 'd' {
			want = "drwxr-xr-x"
		} else if strings.HasSuffix(line, "/usr/bin/rackbms\n") {
			want = "-rwxr-xr-x"
		}
		if !strings.HasPrefix(line, want) || strings.Count(line, "root") != 2 {
			t.Errorf("want root's, with the mode %s: %s", want, line)
		}
	}
}

func TestRPMReadsThePackage(t *testing.T) {
	rpm := packed(t, "linux")[2]
	query := func(wanted []string, args ...string) string {
		return expectOutput(t, wanted, "rpm", append([]string{"--dbpath", t.TempDir(), "--query", "--package", rpm}, args...)...)
	}
	query([]string{strings.TrimSuffix(filepath.Base(rpm), ".rpm"), "rackbms-1.2.0~rc1-1.aarch64"})
	query([]string{"Apache-2.0"}, "--info")
	query([]string{"/usr/share/licenses/rackbms/LICENSE"}, "--licensefiles")
	query([]string{"useradd --system", "systemctl disable"}, "--scripts")
	expectModes(t, query([]string{
		"/usr/bin/rackbms\n", "/etc/rackbms\n", "/usr/lib/systemd/system/rackbms.service", "/usr/share/doc/rackbms/docs/install.md",
	}, "--list", "--verbose"))
}

func TestPackagesHaveTheSameBytesEachTime(t *testing.T) {
	first := packed(t, "linux")
	time.Sleep(time.Second) // both formats count time in seconds
	for i, path := range packed(t, "linux") {
		once, _ := os.ReadFile(first[i])
		again, _ := os.ReadFile(path)
		if len(once) == 0 || !bytes.Equal(once, again) {
			t.Errorf("%s differs", filepath.Base(path))
		}
	}
}

func TestOnlyARemovalStopsTheService(t *testing.T) {
	// The script runs with a folder of ours for systemd's, and a systemctl that only says what it was asked.
	script := strings.ReplaceAll(string(linuxFile("preremove").data), "/run/systemd/system", t.TempDir())
	for argument, stops := range map[string]bool{"remove": true, "0": true, "upgrade": false, "1": false} {
		out := expectOutput(t, nil, "sh", "-c", "systemctl() { echo \"$@\"; }\n"+script, "preremove", argument)
		if strings.Contains(out, "disable --now rackbms") != stops {
			t.Errorf("with %q it runs: %q", argument, out)
		}
	}
}

func TestWhatTheManualMentionsIsShipped(t *testing.T) {
	t.Chdir(testenv.Root(t))
	if _, err := os.Stat(".git"); err != nil {
		testenv.Missing(t, "needs a git checkout")
	}
	documents, err := readDocuments()
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"LICENSE", "wbms/public.toml", "wbms/emulator.toml", "examples/overvoltage.toml",
		"deploy/alerts.yml", "packaging/linux/rackbms.service", "internal/app/cli/testdata/pyserial_client.py"} {
		if !slices.ContainsFunc(documents, func(f file) bool { return f.name == name }) {
			t.Errorf("%s is left out", name)
		}
	}
}

func TestMentions(t *testing.T) {
	tracked := []string{"a/one.toml", "a/two.toml", "ab/three.toml", "b/code.go", "b/data.csv", "docs/next.md"}
	page := file{name: "docs/page.md", data: []byte("[a](../a) [n](next.md#top) [h](#here) [w](https://example.com) `b/code.go` `b/data.csv`")}
	names, err := mentions(page, tracked)
	if want := []string{"a/one.toml", "a/two.toml", "docs/next.md", "b/data.csv"}; !slices.Equal(names, want) {
		t.Errorf("got %v, %v", names, err)
	}
	for _, text := range []string{"[gone](gone.md)", "rackbms simulate a/gone.toml"} {
		page.data = []byte(text)
		if _, err := mentions(page, tracked); err == nil {
			t.Errorf("%s is let through", text)
		}
	}
}

func TestArchives(t *testing.T) {
	archive, err := zip.OpenReader(packed(t, "windows")[0])
	if err != nil {
		t.Fatal(err)
	}
	defer archive.Close()
	if _, err := archive.Open("rackbms_1.2.0-rc1_windows_arm64/rackbms.exe"); err != nil {
		t.Error(err)
	}
	paths := packed(t, "darwin")
	once, _ := os.ReadFile(paths[0])
	again, _ := os.ReadFile(packed(t, "darwin")[0])
	if len(paths) != 1 || !bytes.Equal(once, again) {
		t.Errorf("darwin gets %v, or other bytes each time", paths)
	}
	expectOutput(t, []string{"-rwxr-xr-x", "rackbms_1.2.0-rc1_darwin_arm64/rackbms\n"}, "tar", "-tvzf", paths[0])
}

func TestVersionsSortAsTheyWereMade(t *testing.T) {
	const commit = "20260102030405.gabcdef0"
	versions := []string{
		nextVersion("", true, commit), nextVersion("v1.2.0-rc1", true, commit), nextVersion("v1.2.0-rc1", false, commit),
		nextVersion("v1.2.0", true, commit), nextVersion("v1.2.0", false, commit), "1.2.1-alpha", "1.2.1-rc1", "1.2.1",
	}
	for i, v := range versions[1:] {
		if !versionForm.MatchString(versions[i]) {
			t.Errorf("%s is not a version", versions[i])
		}
		expectOutput(t, nil, "dpkg", "--compare-versions", packageVersion(versions[i]), "lt", packageVersion(v))
		compare := fmt.Sprintf("%%{lua:print(rpm.vercmp(%q, %q))}", packageVersion(versions[i]), packageVersion(v))
		expectOutput(t, []string{"-1"}, "rpm", "--eval", compare)
	}
}
