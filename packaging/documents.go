package main

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// alwaysShipped are the files and folders that every release has.
var alwaysShipped = []string{"README.md", "LICENSE", "docs", "deploy", "examples"}

var (
	linkTarget = regexp.MustCompile(`\]\(([^):#]+)[)#]`) // without a scheme
	filePath   = regexp.MustCompile(`\w[\w.-]*(/[\w.-]+)+\w`)
)

// readDocuments returns the manual, the examples and every file that the manual
// mentions, as far as git tracks them. They keep their paths, so its links hold.
func readDocuments() (files []file, err error) {
	list, err := output(nil, "git", "ls-files", "-z")
	if err != nil {
		return nil, err
	}
	tracked := strings.Split(string(list), "\x00")
	wanted := filesIn(tracked, alwaysShipped...)
	for i := 0; i < len(wanted); i++ { // wanted grows meanwhile
		data, err := os.ReadFile(wanted[i])
		if err != nil {
			return nil, err
		}
		page := file{name: wanted[i], data: data}
		files = append(files, page)
		names, err := mentions(page, tracked)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if !slices.Contains(wanted, name) {
				wanted = append(wanted, name)
			}
		}
	}
	return files, nil
}

// filesIn returns the tracked files that are one of the paths, or lie below one.
func filesIn(tracked []string, paths ...string) (names []string) {
	for _, name := range tracked {
		if slices.ContainsFunc(paths, func(p string) bool { return name == p || strings.HasPrefix(name, p+"/") }) {
			names = append(names, name)
		}
	}
	return names
}

// mentions returns what a Markdown page links to, and the files other than Go source whose path it gives, as in a command.
func mentions(page file, tracked []string) (names []string, err error) {
	if path.Ext(page.name) != ".md" {
		return nil, nil
	}
	for _, link := range linkTarget.FindAllStringSubmatch(string(page.data), -1) {
		targets := filesIn(tracked, path.Join(path.Dir(page.name), link[1]))
		if len(targets) == 0 {
			return nil, fmt.Errorf("%s links to %s, which git does not track; mend the link, or add the file", page.name, link[1])
		}
		names = append(names, targets...)
	}
	for _, name := range filePath.FindAllString(string(page.data), -1) {
		switch {
		case path.Ext(name) == ".go":
		case slices.Contains(tracked, name):
			names = append(names, name)
		case path.Ext(name) != "" && len(filesIn(tracked, path.Dir(name))) > 0:
			return nil, fmt.Errorf("%s names %s, which git does not track; mend the name, or add the file", page.name, name)
		}
	}
	return names, nil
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
		title, place, ok := strings.Cut(line, "\t")
		if !ok {
			continue
		}
		candidates := []string{place}
		entries, _ := os.ReadDir(place)
		for _, e := range entries {
			candidates = append(candidates, filepath.Join(place, e.Name()))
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
