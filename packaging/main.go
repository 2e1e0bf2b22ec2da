// Command packaging builds the release files: an archive for each platform, a
// .deb and an .rpm for each Linux one, and their checksums. It needs only Go and
// git, and one commit always gives the same bytes. It imports nothing of ours.
// Run it at the top of the checkout:
//
//	go run ./packaging
package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

const (
	module      = "github.com/rackbms/rackbms"
	mainPackage = "./cmd/rackbms"
)

type release struct {
	Version    string   `help:"Such as 1.2.0 or 1.2.0-rc1. By default, the commit's tag, or else its date and hash."`
	Platforms  []string `default:"linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64" help:"Default: ${default}."`
	Output     string   `default:"dist" help:"The folder to write to (default: ${default})."`
	Maintainer string   `default:"The rackbms project" help:"The packages' maintainer."`

	// time stamps every file.
	time time.Time
	// completions has a script for each shell, under its name.
	completions []file
	// nfpm is the path of the program that makes the Linux packages.
	nfpm string
}

func main() {
	var r release
	parsed := kong.Parse(&r, kong.Name("go run ./packaging"), kong.Description("Build rackbms's archives and Linux packages."))
	parsed.FatalIfErrorf(r.build())
}

func (r *release) build() error {
	if _, err := os.Stat(mainPackage); err != nil {
		return errors.New("run this at the top of the checkout")
	}
	if err := r.identify(); err != nil {
		return err
	}
	documents, err := readDocuments()
	if err != nil {
		return err
	}
	for _, shell := range []string{"bash", "zsh", "fish"} {
		script, err := output(nil, "go", "run", "-trimpath", mainPackage, "completion", shell)
		if err != nil {
			return err
		}
		r.completions = append(r.completions, file{name: shell, data: script})
	}
	if r.nfpm, err = findNFPM(nil); err != nil {
		return err
	}
	if err := os.MkdirAll(r.Output, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, platform := range r.Platforms {
		products, err := r.buildFor(platform, documents)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		for _, p := range products {
			path := filepath.Join(r.Output, p.name)
			if err := os.WriteFile(path, p.data, 0o644); err != nil {
				return err
			}
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(p.data), p.name)
			fmt.Println(path)
		}
	}
	return os.WriteFile(filepath.Join(r.Output, "SHA256SUMS"), sums.Bytes(), 0o644)
}

var versionForm = regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`)

// identify settles the version and the time.
func (r *release) identify() error {
	commit, err := output(nil, "git", "log", "-1", "--format=%ct %h")
	if err != nil {
		return err
	}
	stamp, hash, _ := strings.Cut(strings.TrimSpace(string(commit)), " ")
	seconds, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil {
		return err
	}
	r.time = time.Unix(seconds, 0).UTC()
	if r.Version == "" {
		tag, _ := output(nil, "git", "describe", "--tags", "--abbrev=0", "--match=v[0-9]*")
		exact, _ := output(nil, "git", "describe", "--tags", "--dirty", "--match=v[0-9]*")
		dateAndHash := r.time.Format("20060102150405") + ".g" + hash
		r.Version = nextVersion(strings.TrimSpace(string(tag)), bytes.Equal(tag, exact), dateAndHash)
	}
	r.Version = strings.TrimPrefix(r.Version, "v")
	if !versionForm.MatchString(r.Version) {
		return fmt.Errorf("%q is not a version; write one such as 1.2.0 or 1.2.0-rc1", r.Version)
	}
	return nil
}

// nextVersion names a commit so that it sorts after the tag before it and before any later release.
// To rpm a number sorts after "rc1", so the date follows a word in capitals, which sorts before it everywhere.
func nextVersion(tag string, exact bool, commit string) string {
	var major, minor, patch int
	switch _, err := fmt.Sscanf(tag, "v%d.%d.%d", &major, &minor, &patch); {
	case err != nil:
		return "0.0.0-DEV." + commit
	case exact:
		return tag[1:]
	case strings.Contains(tag, "-"):
		return tag[1:] + "." + commit
	}
	return fmt.Sprintf("%d.%d.%d-DEV.%s", major, minor, patch+1, commit)
}

func (r *release) buildFor(platform string, documents []file) ([]file, error) {
	system, arch, ok := strings.Cut(platform, "/")
	if !ok {
		return nil, errors.New("write a platform as linux/amd64")
	}
	env := []string{"GOOS=" + system, "GOARCH=" + arch}
	scratch, err := os.MkdirTemp("", "rackbms-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	path := filepath.Join(scratch, "rackbms")
	linkFlags := "-ldflags=-s -w -X " + module + "/internal/app/cli.version=v" + r.Version
	if _, err := output(env, "go", "build", "-trimpath", linkFlags, "-o", path, mainPackage); err != nil {
		return nil, err
	}
	program, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	notices, err := readNotices(env)
	if err != nil {
		return nil, err
	}
	return r.pack(system, arch, program, append([]file{notices}, documents...))
}

// pack returns the release files of one platform.
func (r *release) pack(system, arch string, program []byte, documents []file) ([]file, error) {
	stem := fmt.Sprintf("rackbms_%s_%s_%s", r.Version, system, arch)
	if system == "windows" {
		data, err := zipped(within(stem, append([]file{{"rackbms.exe", program, true}}, documents...)), r.time)
		return []file{{name: stem + ".zip", data: data}}, err
	}
	files := append([]file{{"rackbms", program, true}}, documents...)
	if system == "linux" {
		files = append(files, linuxFile("rackbms.service"))
	}
	data, err := tarball(within(stem, files), r.time)
	products := []file{{name: stem + ".tar.gz", data: data}}
	if err != nil || system != "linux" {
		return products, err
	}
	packages, err := r.linuxPackages(arch, program, documents)
	return append(products, packages...), err
}

func output(env []string, program string, args ...string) ([]byte, error) {
	return run(command(env, program, args...))
}

func command(env []string, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(append(os.Environ(), "CGO_ENABLED=0"), env...)
	return cmd
}

// run returns a command's standard output, or an error with all that it printed.
func run(cmd *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w\n%s%s", filepath.Base(cmd.Path), cmd.Args[1], err, out, &stderr)
	}
	return out, nil
}
