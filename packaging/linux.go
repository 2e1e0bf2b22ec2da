package main

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

//go:embed linux
var linuxFolder embed.FS

// packageArch is what each format calls one of Go's architectures.
var packageArch = map[string]struct{ deb, rpm string }{
	"amd64":   {"amd64", "x86_64"},
	"arm64":   {"arm64", "aarch64"},
	"arm":     {"armhf", "armv7hl"},
	"riscv64": {"riscv64", "riscv64"},
}

// findNFPM builds nfpm, which has a module of its own so that it stays out of the product's, and returns its path.
func findNFPM(env []string) (string, error) {
	path, err := output(env, "go", "-C", "tools/release", "tool", "-n", "nfpm")
	return strings.TrimSpace(string(path)), err
}

func linuxFile(name string) file {
	data, err := linuxFolder.ReadFile("linux/" + name)
	if err != nil {
		panic(err)
	}
	return file{name, data, bytes.HasPrefix(data, []byte("#!"))}
}

// packageVersion is a version as dpkg and rpm want it: to both, "~" is what makes one earlier than its release.
func packageVersion(version string) string { return strings.Replace(version, "-", "~", 1) }

// linuxPackages returns a .deb and an .rpm, or nothing for an architecture that they have no name for.
func (r *release) linuxPackages(goArch string, program []byte, documents []file) (packages []file, err error) {
	arch, known := packageArch[goArch]
	if !known {
		return nil, nil
	}
	sources := append(within("documents", documents), within("completions", r.completions)...)
	sources = append(sources, file{"rackbms", program, true})
	for _, name := range []string{"nfpm.yaml", "rackbms.service", "postinstall", "preremove", "postremove"} {
		sources = append(sources, linuxFile(name))
	}
	stage, err := os.MkdirTemp("", "rackbms-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(stage)
	if err := r.layOut(stage, sources); err != nil {
		return nil, err
	}
	version := packageVersion(r.Version)
	for _, p := range []struct{ arch, name string }{
		{arch.deb, fmt.Sprintf("rackbms_%s_%s.deb", version, arch.deb)},
		{arch.rpm, fmt.Sprintf("rackbms-%s-1.%s.rpm", version, arch.rpm)},
	} {
		nfpm := command([]string{
			"VERSION=" + version, "ARCH=" + p.arch, "MAINTAINER=" + r.Maintainer, fmt.Sprint("SOURCE_DATE_EPOCH=", r.time.Unix()),
		}, r.nfpm, "package", "--target", p.name)
		nfpm.Dir = stage
		if _, err := run(nfpm); err != nil {
			return nil, err
		}
		data, err := os.ReadFile(filepath.Join(stage, p.name))
		if err != nil {
			return nil, err
		}
		packages = append(packages, file{name: p.name, data: data})
	}
	return packages, nil
}

// layOut writes files into a folder. nfpm copies their modes and times, so neither is left to the umask or the clock.
func (r *release) layOut(folder string, files []file) error {
	modes := map[string]fs.FileMode{}
	for _, f := range files {
		path := filepath.Join(folder, filepath.FromSlash(f.name))
		modes[path] = f.mode()
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, f.data, f.mode())); err != nil {
			return err
		}
	}
	return filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		mode := modes[path]
		if entry.IsDir() {
			mode = 0o755
		}
		return errors.Join(os.Chmod(path, mode), os.Chtimes(path, r.time, r.time))
	})
}
