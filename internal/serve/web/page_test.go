package web

import (
	"io/fs"
	"path"
	"regexp"
	"strings"
	"testing"
)

func TestPageFiles(t *testing.T) {
	s := startSite(t, Options{})
	index := s.get("/").is(200, "<title>rackbms</title>")
	if policy := index.header.Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'self'") {
		t.Errorf("the policy is %q", policy)
	}
	s.get("/", "If-None-Match", index.header.Get("ETag")).is(304)
	s.get("/js").is(404)
	s.get("/uplot/LICENSE.txt").is(200, "MIT")
}

// The page must work offline, and build itself from nodes so that names stay text.
func TestPageIsSelfContainedAndWritesNoMarkup(t *testing.T) {
	s := startSite(t, Options{})
	reference := regexp.MustCompile(`(?:(?:src|href)=|from |import\()"([^"#]+)"`)
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(|url\(|https?://[^\s"]*`)
	err := fs.WalkDir(static, "static", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name = strings.TrimPrefix(name, "static")
		file := s.get(name).is(200)
		if file.header.Get("Content-Type") == "" {
			t.Errorf("%s has no content type", name)
		}
		if strings.HasPrefix(name, "/uplot/") {
			return nil
		}
		for _, match := range reference.FindAllStringSubmatch(file.body, -1) {
			s.get(path.Join(path.Dir(name), match[1])).is(200)
		}
		for _, match := range forbidden.FindAllString(file.body, -1) {
			if match != "http://www.w3.org/2000/svg" {
				t.Errorf("%s holds %s", name, match)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
