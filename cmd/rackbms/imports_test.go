package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

const (
	module = "github.com/rackbms/rackbms/"
	codecs = " bq unpi wbms thermistor"
)

// mayImport says what of ours the packages in a folder may import, beside each other. The innermost folder that is
// listed counts. Folders are named without "internal/".
var mayImport = map[string]string{
	"rack":         "",
	"support":      "rack",
	"driver":       "rack support" + codecs,
	"control":      "rack support",
	"controller":   "rack support driver control" + codecs,
	"store":        "rack support",
	"serve":        "rack support store driver/port",
	"analysis":     "rack support control store serve/view",
	"bench":        "rack support driver control controller store analysis serve/view serve/inverter/table" + codecs,
	"sim/emulator": "rack support driver/port control/cell" + codecs,
	"sim":          "rack support driver control controller store serve analysis app/config app/site" + codecs,
	"app":          "rack support driver control controller store serve" + codecs,
	"app/cli":      "rack support driver control controller store serve analysis bench sim app" + codecs,

	"cmd":        "app/cli",
	"packaging":  "",
	"bq":         "",
	"unpi":       "",
	"thermistor": "",
	"wbms":       "rack support unpi",
}

// source is the files of every package, tests aside, by its folder. A folder that only holds others has none.
type source map[string][]*ast.File

func shortName(folder string) string {
	return strings.TrimPrefix(strings.TrimPrefix(folder, module), "internal/")
}

func readSource(t *testing.T) source {
	root, all := os.DirFS(testenv.Root(t)), source{}
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		hidden := name != "." && strings.HasPrefix(entry.Name(), ".")
		if entry.IsDir() && (hidden || entry.Name() == "testdata" || name == "tools") {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		text, err := fs.ReadFile(root, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		folder := shortName(path.Dir(name))
		all[folder] = append(all[folder], file)
		for outer := path.Dir(folder); outer != "." && outer != "cmd"; outer = path.Dir(outer) {
			if _, known := all[outer]; !known {
				all[outer] = nil
			}
		}
		return nil
	})
	if err != nil || len(all["controller"]) == 0 {
		t.Fatalf("the source was not read: %v", err)
	}
	return all
}

func importsOf(files []*ast.File) (paths []string) {
	for _, file := range files {
		for _, spec := range file.Imports {
			paths = append(paths, strings.Trim(spec.Path.Value, `"`))
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// within reports whether a package is one of the folders, or lies below one.
func within(pkg, folders string) bool {
	return slices.ContainsFunc(strings.Fields(folders), func(folder string) bool {
		return pkg == folder || strings.HasPrefix(pkg, folder+"/")
	})
}

// ruleFor returns the innermost folder around a package that has a rule, or ".".
func ruleFor(pkg string) string {
	for ; pkg != "."; pkg = path.Dir(pkg) {
		if _, listed := mayImport[pkg]; listed {
			break
		}
	}
	return pkg
}

func allowed(pkg, imported string) bool {
	folder := ruleFor(pkg)
	if ruleFor(imported) == "app/cli" && folder == "app" {
		return false // it would bring in all that cli may import
	}
	return within(imported, folder+" "+mayImport[folder])
}

func TestImportRules(t *testing.T) {
	for pkg, files := range readSource(t) {
		folder := ruleFor(pkg)
		if folder == "." {
			t.Errorf("%s lies in none of the folders of docs/architecture.md", pkg)
			continue
		}
		for _, imported := range importsOf(files) {
			if strings.HasPrefix(imported, module) && !allowed(pkg, shortName(imported)) {
				t.Errorf("%s imports %s, but %s may import only: %s", pkg, shortName(imported), folder, mayImport[folder])
			}
		}
	}
}

func TestTheRulesCoverPackagesThatAreYetToCome(t *testing.T) {
	for _, c := range []struct {
		pkg, imported string
		want          bool
	}{
		{"driver/new", "driver/port/modbus", true},
		{"driver/new", "control/protect", false},
		{"control/new", "driver/new", false},
		{"control/new", "controller", false},
		{"controller", "sim/emulator/new", false},
		{"sim/emulator/new", "driver/new", false},
		{"sim/emulator/new", "sim/scenario", false},
		{"sim/new", "sim/emulator/new", true},
		{"serve/new", "driver/port/can", true},
		{"serve/new", "controller", false},
		{"app/new", "app/cli", false},
	} {
		if got := allowed(c.pkg, c.imported); got != c.want {
			t.Errorf("%s may import %s: got %t", c.pkg, c.imported, got)
		}
	}
}

func TestDecisionsDoNoInputOrOutput(t *testing.T) {
	for pkg, files := range readSource(t) {
		if !within(pkg, "control") {
			continue
		}
		for _, imported := range importsOf(files) {
			buildsProfilesOnce := pkg == "control/cell" && imported == "sync"
			if within(shortName(imported), "os net syscall log sync support/clock") && !buildsProfilesOnce {
				t.Errorf("%s imports %s; decisions do no I/O and are handed the time", pkg, imported)
			}
		}
		for _, file := range files {
			for node := range ast.Preorder(file) {
				if _, isGo := node.(*ast.GoStmt); isGo {
					t.Errorf("%s starts a goroutine; decisions run on the rack's loop", pkg)
				}
			}
		}
	}
}

func TestEveryFolderSaysItsJob(t *testing.T) {
	hasComment := func(file *ast.File) bool { return file.Doc.Text() != "" }
	for folder, files := range readSource(t) {
		if !slices.ContainsFunc(files, hasComment) {
			t.Errorf("%s has no package comment; say its job and what it may import, in a doc.go if it only holds folders", folder)
		}
	}
}
