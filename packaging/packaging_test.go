package main

import (
	"archive/zip"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// packed writes one platform's release files around a stand-in for the program.
func packed(t *testing.T, system string) (paths []string) {
	t.Helper()
	r := release{Version: "1.2.0-rc1", Maintainer: "The rackbms project", time: time.Unix(1767323045, 0)}
	products, err := r.pack(system, "arm64", []byte("#!/bin/sh\n"), []file{{name: "docs/install.md", data: []byte("odd")}}, nil)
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
	expectOutput(t, []string{"-rwxr-xr-x root/root", "./usr/bin/rackbms", "./etc/rackbms/\n", "./usr/share/doc/rackbms/docs/install.md"}, "dpkg-deb", "--contents", deb)

	root := t.TempDir()
	expectOutput(t, nil, "dpkg-deb", "--extract", deb, root)
	unit := filepath.Join(root, "usr/lib/systemd/system/rackbms.service")
	// The threshold is in tenths, on systemd's scale of exposure from 0 to 10.
	expectOutput(t, []string{"Overall exposure level"}, "systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
	if out := expectOutput(t, nil, "systemd-analyze", "verify", "--man=no", "--recursive-errors=no", "--root="+root, unit); strings.Contains(out, "rackbms.service:") {
		t.Errorf("systemd finds fault with the unit:\n%s", out)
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
		nextVersion("v1.2.0", true, commit), nextVersion("v1.2.0", false, commit), "1.2.1-rc1", "1.2.1",
	}
	for i, v := range versions[1:] {
		if !versionForm.MatchString(versions[i]) {
			t.Errorf("%s is not a version", versions[i])
		}
		expectOutput(t, nil, "dpkg", "--compare-versions", strings.Replace(versions[i], "-", "~", 1), "lt", strings.Replace(v, "-", "~", 1))
	}
}
