package main

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

// manualPages returns the text of the README and of each page under docs, by its path.
func manualPages(t *testing.T) map[string]string {
	t.Chdir(testenv.Root(t))
	names, err := filepath.Glob("docs/*.md")
	if err != nil || len(names) == 0 {
		t.Fatalf("the manual has no pages: %v", err)
	}
	pages := map[string]string{}
	for _, name := range append(names, "README.md") {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		pages[filepath.ToSlash(name)] = strings.ReplaceAll(string(text), "\r\n", "\n")
	}
	return pages
}

func TestEveryLinkToASectionFindsIt(t *testing.T) {
	var (
		heading     = regexp.MustCompile(`(?m)^#+ (.*)`)
		punctuation = regexp.MustCompile(`\]\(.*\)|[^\w -]`)
		link        = regexp.MustCompile(`\]\(([^):#]*)#([^)]+)\)`)
	)
	pages, sections := manualPages(t), map[string]bool{}
	for name, text := range pages {
		for _, h := range heading.FindAllStringSubmatch(text, -1) {
			anchor := strings.ReplaceAll(strings.ToLower(punctuation.ReplaceAllString(h[1], "")), " ", "-")
			sections[name+"#"+anchor] = true
		}
	}
	for name, text := range pages {
		for _, l := range link.FindAllStringSubmatch(text, -1) {
			target := name
			if l[1] != "" {
				target = path.Join(path.Dir(name), l[1])
			}
			if !sections[target+"#"+l[2]] {
				t.Errorf("%s links to #%s, which %s lacks", name, l[2], target)
			}
		}
	}
}

func TestTheREADMELeadsToEveryPage(t *testing.T) {
	pages := manualPages(t)
	for name := range pages {
		if name != "README.md" && !strings.Contains(pages["README.md"], "]("+name+")") {
			t.Errorf("the README has no link to %s", name)
		}
	}
}
