package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// readDocuments returns the manual and the examples, as far as git tracks them.
func readDocuments() (files []file, err error) {
	list, err := output(nil, "git", "ls-files", "-z", "README.md", "LICENSE*", "docs", "deploy", "examples", ":!*.go", ":!*/testdata/*")
	if err != nil {
		return nil, err
	}
	for name := range strings.FieldsFuncSeq(string(list), func(r rune) bool { return r == 0 }) {
		data, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		files = append(files, file{name: name, data: data})
	}
	return files, nil
}

var noticeName = regexp.MustCompile(`(?i)(licen[cs]e|copying|notice|edl-v10)`)

// readNotices gathers the licences of what is built into the program for a
// platform: Go, each module, and what our own packages embed.
func readNotices(env []string) (file, error) {
	const format = `{{$dir := .Dir}}{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}{{"\t"}}{{.Dir}}{{end}}{{end}}
{{if .Module}}{{if .Module.Main}}{{range .EmbedFiles}}{{.}}{{"\t"}}{{$dir}}/{{.}}
{{end}}{{end}}{{end}}`
	list, err := output(env, "go", "list", "-deps", "-f", format, mainPackage)
	if err != nil {
		return file{}, err
	}
	root, err := output(nil, "go", "env", "GOROOT")
	if err != nil {
		return file{}, err
	}
	lines := strings.Split(string(list)+"\nGo\t"+strings.TrimSpace(string(root)), "\n")
	slices.Sort(lines)
	var out bytes.Buffer
	for _, line := range slices.Compact(lines) {
		title, path, ok := strings.Cut(line, "\t")
		if !ok {
			continue
		}
		candidates := []string{path}
		entries, _ := os.ReadDir(path)
		for _, e := range entries {
			candidates = append(candidates, filepath.Join(path, e.Name()))
		}
		for _, candidate := range candidates {
			if !noticeName.MatchString(filepath.Base(candidate)) || filepath.Ext(candidate) == ".go" {
				continue
			}
			if text, err := os.ReadFile(candidate); err == nil {
				fmt.Fprintf(&out, "==== %s: %s\n\n%s\n\n", title, filepath.Base(candidate), bytes.TrimSpace(text))
			}
		}
	}
	return file{name: "THIRD-PARTY.txt", data: out.Bytes()}, nil
}
