package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

const module = "github.com/rackbms/rackbms/"

// imports returns what the source of each package imports, tests aside. Our own are named without the module.
func imports(t *testing.T) map[string][]string {
	root, all := testenv.Root(t), map[string][]string{}
	err := filepath.WalkDir(root, func(file string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{"testdata", "tools", ".git"}, entry.Name()) {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go") {
			return err
		}
		source, err := parser.ParseFile(token.NewFileSet(), file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		pkg := path.Dir(filepath.ToSlash(strings.TrimPrefix(file, root+string(filepath.Separator))))
		all[pkg] = append(all[pkg], pkg)
		for _, spec := range source.Imports {
			all[pkg] = append(all[pkg], strings.TrimPrefix(strings.Trim(spec.Path.Value, `"`), module))
		}
		return nil
	})
	if err != nil || len(all["internal/controller"]) == 0 {
		t.Fatalf("the source was not read: %v", err)
	}
	return all
}

func within(pkg, roots string) bool {
	return slices.ContainsFunc(strings.Fields(roots), func(root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") })
}

func TestImportRules(t *testing.T) {
	const (
		public    = "bq unpi wbms thermistor"
		shared    = public + " internal/rack internal/support/clock internal/driver/port internal/control/cell"
		joiners   = "internal/sim/emulator internal/sim/scenario internal/sim/soak internal/sim/demo internal/sim/replay internal/app/cli cmd"
		decisions = "internal/control/protect internal/control/balance internal/control/estimate internal/control/health"
	)
	all := imports(t)
	for pkg, list := range all {
		for _, imported := range list {
			_, ours := all[imported]
			switch {
			case imported == pkg:
			case pkg == "internal/rack" && ours:
				t.Errorf("the vocabulary imports %s", imported)
			case within(pkg, "internal/sim/emulator") && ours && !within(imported, shared+" internal/sim/emulator"):
				t.Errorf("%s imports %s; the emulator meets the controller only as bytes", pkg, imported)
			case !within(pkg, joiners) && within(imported, joiners):
				t.Errorf("%s imports %s; the controller meets the emulator only as bytes", pkg, imported)
			case within(pkg, decisions) && within(imported, "os net sync internal/support/clock internal/driver/port"):
				t.Errorf("%s imports %s; decisions do no I/O and are handed the time", pkg, imported)
			case within(pkg, "internal/serve") && within(imported, "internal/controller internal/driver/monitor internal/driver/link internal/driver/rackio"):
				t.Errorf("%s imports %s; outputs see only snapshots", pkg, imported)
			}
		}
	}
}
