package latches_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/app/latches"
	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// states are written in version 1 of the stored format.
var states = map[string]string{
	"clear":        `{"disconnected":false,"latches":[]}`,
	"disconnected": `{"disconnected":true,"latches":[]}`,
	"trip":         `{"disconnected":false,"latches":[{"code":"overtemperature","level":"trip","sensor":3}]}`,
	"lockout":      `{"disconnected":false,"latches":[{"code":"cell-overvoltage","level":"lockout","cell":17}]}`,
}

func stored(state string) []byte {
	return fmt.Appendf(nil, `{"version":1,"crc32":%d,"state":%s}`+"\n", crc32.ChecksumIEEE([]byte(states[state])), states[state])
}

// describe gives a key of states, with "doubt" for the lockout state-damaged.
func describe(t *testing.T, data []byte) string {
	var file struct {
		State struct {
			Disconnected bool
			Latches      []struct{ Code, Level string }
		}
	}
	if err := json.Unmarshal(data, &file); err != nil {
		t.Fatalf("%q: %v", data, err)
	}
	var words []string
	if file.State.Disconnected {
		words = append(words, "disconnected")
	}
	for _, l := range file.State.Latches {
		if l.Code == "state-damaged" && l.Level == "lockout" {
			l.Level = "doubt"
		}
		words = append(words, l.Level)
	}
	return cmp.Or(strings.Join(words, "+"), "clear")
}

// folder is a data folder over several runs of the program.
type folder struct {
	*testing.T
	dir string
	// journal holds the racks whose journal ends with a lockout.
	journal []string
}

func newFolder(t *testing.T) *folder {
	if runtime.GOOS == "windows" {
		t.Skip("needs symbolic links")
	}
	return &folder{T: t, dir: filepath.Join(t.TempDir(), "data")}
}

func (f *folder) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *folder) start(racks ...latches.Rack) *latches.Stores {
	stores := latches.Open(latches.Options{
		DataDir: f.dir, Racks: racks, Log: slog.New(slog.DiscardHandler),
		EndedLockedOut: func(name string) bool { return slices.Contains(f.journal, name) },
	})
	stores.Start(f.Context())
	return stores
}

func save(s *latches.Store, state string) {
	s.Save(controller.LatchFile, func() ([]byte, error) { return stored(state), nil })
}

// run is one run of the program. Each rack is "NAME@PORT=STATE", with the state that it must
// start in, and then ">STATE" if it gets into another. It returns whether each could store its latches.
func (f *folder) run(script string) (saved []bool) {
	f.Helper()
	var racks []latches.Rack
	var wanted, next []string
	for word := range strings.FieldsSeq(script) {
		word, later, _ := strings.Cut(word, ">")
		word, first, _ := strings.Cut(word, "=")
		name, port, _ := strings.Cut(word, "@")
		racks, wanted, next = append(racks, latches.Rack{Name: name, Port: port}), append(wanted, first), append(next, later)
	}
	stores := f.start(racks...)
	for i, s := range stores.Racks {
		data, err := s.Load(controller.LatchFile)
		f.must(err)
		if got := describe(f.T, data); got != wanted[i] {
			f.Fatalf("in %q, %s starts as %s: %s", script, racks[i].Name, got, data)
		}
		saved = append(saved, s.Unsaved() == nil)
		if next[i] != "" {
			save(s, next[i])
		}
	}
	_ = stores.Close(f.Context())
	return saved
}

func (f *folder) write(path string, data []byte) {
	path = filepath.Join(f.dir, path)
	f.must(errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, data, 0o600)))
}

// release writes what the first release left of a rack. It wrote no protection file until something had latched.
func (f *folder) release(name, state string) {
	f.write("state/"+name+"/charge.json", []byte("{}"))
	f.write("state/"+name+"/protection.json.new", make([]byte, 32<<10))
	if state != "" {
		f.write("state/"+name+"/protection.json", stored(state))
	}
}

func TestChangesToTheSettings(t *testing.T) {
	for name, runs := range map[string][]string{
		"a restart":           {"a@1=clear>lockout b@2=clear", "a@1=lockout>clear b@2=clear", "a@1=clear b@2=clear"},
		"another order":       {"a@1=clear>lockout b@2=clear", "b@2=clear a@1=lockout"},
		"a rename":            {"a@1=clear>lockout b@2=clear", "c@1=lockout b@2=clear", "c@1=lockout", "d@1=lockout"},
		"a renamed trip":      {"a@1=clear>trip", "b@1=trip>disconnected", "c@1=disconnected"},
		"healthy renames":     {"a@1=clear b@2=clear", "c@1=clear d@3=clear", "a@2=clear b@1=clear"},
		"all renamed":         {"a@1=clear b@2=clear>lockout", "c@1=clear d@2=lockout e@3=clear"},
		"unlocked, renamed":   {"a@1=clear>lockout", "b@1=lockout>clear", "b@1=clear n@2=clear", "c@1=clear"},
		"unlocked, name back": {"a@1=clear>lockout", "b@1=lockout>clear", "a@1=clear", "b@1=clear"},
		"an old name again":   {"a@1=clear", "b@1=clear>lockout", "a@1=lockout", "b@1=lockout"},
		"an old name and port": {
			"a@1=clear", "b@2=clear>lockout", "a@1=doubt",
		},
		"upper and lower case": {"a@1=clear>lockout", "A@2=lockout>clear", "a@1=clear>trip", "A@1=trip"},
		"a new port":           {"a@1=clear>lockout b@2=clear", "a@3=lockout b@4=clear"},
		"a new name and port":  {"a@1=clear>lockout b@2=clear", "c@3=doubt b@2=clear", "c@3=doubt>clear", "c@3=clear", "d@3=clear"},
		"a swap": {
			"a@1=clear>lockout b@2=clear c@3=clear", "b@1=doubt>clear a@2=lockout c@3=clear", "b@1=clear a@2=lockout",
		},
		"a swap of two lockouts": {"a@1=clear>lockout b@2=clear>lockout", "b@1=lockout+doubt a@2=lockout+doubt"},
		"names moved along":      {"a@1=clear>lockout b@2=clear", "b@1=doubt c@2=clear"},
		"the name given away":    {"a@1=clear>lockout", "c@1=doubt a@2=lockout"},
		"out for repair":         {"a@1=clear>lockout b@2=clear", "b@2=clear", "b@3=clear", "a@1=lockout b@3=clear"},
		"back under a new name":  {"a@1=clear>lockout b@2=clear", "b@2=clear", "b@2=clear c@1=lockout"},
		"back, with nothing the same": {
			"a@1=clear>lockout b@2=clear", "b@2=clear", "b@2=clear c@3=doubt",
		},
		"replaced, then back": {"a@1=clear>lockout", "n@1=lockout>clear", "n@1=clear a@2=lockout"},
		"ports unknown":       {"a=clear b=clear>lockout", "a=clear", "a=clear b=lockout c=clear", "d=doubt"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFolder(t)
			for _, script := range runs {
				if slices.Contains(f.run(script), false) {
					t.Errorf("in %q a rack cannot store its latches", script)
				}
			}
		})
	}
}

func TestAFolderOfTheFirstRelease(t *testing.T) {
	for _, c := range []struct {
		racks   map[string]string
		journal []string
		script  string
	}{
		{map[string]string{"a": "", "b": "clear", "c": "trip", "d": "lockout"}, nil, "a@1=clear b@2=clear c@3=trip d@4=lockout"},
		{map[string]string{"a": "", "gone": "lockout"}, nil, "a@1=clear"},
		{map[string]string{"a": "", "b": "clear"}, nil, "c@1=clear d@2=clear"},
		{map[string]string{"a": "lockout", "b": ""}, nil, "c@1=doubt b@2=clear"},
		{map[string]string{"a": "lockout"}, nil, "A@1=lockout"},
		{map[string]string{"a": "", "b": ""}, []string{"a"}, "a@1=doubt b@2=clear"},
		{nil, []string{"a"}, "a@1=doubt"},
	} {
		f := newFolder(t)
		for name, state := range c.racks {
			f.release(name, state)
		}
		f.write("state/notes", []byte("a file of the operator's"))
		f.write("state/lost+found/x", nil)
		f.journal = c.journal
		f.run(c.script)
		f.journal = nil
		f.run(c.script)
	}
}

// damages are what may stand in the place of a file or a folder.
var damages = map[string]func(path string) error{
	"nothing":         func(string) error { return nil },
	"a dangling link": func(path string) error { return os.Symlink("/nowhere/at/all", path) },
	"a looping link":  func(path string) error { return os.Symlink(filepath.Base(path), path) },
	"an empty file":   func(path string) error { return os.WriteFile(path, nil, 0o600) },
	"an empty folder": func(path string) error { return os.Mkdir(path, 0o700) },
	"a device":        func(path string) error { return os.Symlink(os.DevNull, path) },
}

func (f *folder) damage(path, with string) {
	path = filepath.Join(f.dir, path)
	f.must(errors.Join(os.RemoveAll(path), damages[with](path)))
}

func (f *folder) startsAs(r latches.Rack) string {
	stores := f.start(r)
	defer stores.Close(f.Context())
	data, err := stores.Racks[0].Load(controller.LatchFile)
	f.must(err)
	return describe(f.T, data)
}

func TestNoDamageForgetsALockout(t *testing.T) {
	paths := []string{
		".", "state", "state/a", "state/a/protection.json", "state/a/protection.json.new", "latches", "latches/a.json",
	}
	for _, path := range paths {
		for with := range damages {
			if path == "." && (with == "nothing" || with == "an empty folder") {
				continue // that is a first start
			}
			for _, r := range []latches.Rack{{"a", "1"}, {"b", "1"}, {"b", "2"}} {
				f := newFolder(t)
				f.run("a@1=clear>lockout")
				f.damage(path, with)
				for range 2 {
					if got := f.startsAs(r); !strings.Contains(got, "lockout") && !strings.Contains(got, "doubt") {
						t.Errorf("with %s for %s, %v starts as %s", with, path, r, got)
					}
				}
			}
		}
	}
}

func TestDamageToAHealthyRack(t *testing.T) {
	for _, c := range []struct {
		path, with, want string
		saves            bool
	}{
		{"state", "nothing", "clear", true},
		{"state/a/protection.json", "nothing", "clear", true},
		{"latches", "nothing", "clear", true},
		{"latches", "a dangling link", "clear", true},
		{"latches/a.json", "an empty file", "clear", true},
		{"state/a/protection.json.new", "an empty folder", "clear", false},
		{"state/a/protection.json.new", "a dangling link", "clear", false},
		{"state/a/protection.json", "an empty file", "doubt", true},
		{"state/a/protection.json", "a dangling link", "doubt", true},
		{"state/a/protection.json", "an empty folder", "doubt", false},
		{"state/a", "a looping link", "doubt", false},
		{"state", "an empty file", "doubt", false},
	} {
		t.Run(c.with+" for "+c.path, func(t *testing.T) {
			f := newFolder(t)
			f.run("a@1=clear")
			f.damage(c.path, c.with)
			if saves := f.run("a@1=" + c.want)[0]; saves != c.saves {
				t.Errorf("it can store its latches: %t", saves)
			}
			// The way back is to clear away what is in the way, and to unlock the rack.
			if !c.saves {
				f.damage(c.path, "nothing")
			}
			f.run("a@1=" + c.want + ">clear")
			if !f.run("a@1=clear")[0] {
				t.Error("it still cannot store its latches")
			}
		})
	}
}

func TestALinkThatLeadsSomewhereIsFollowed(t *testing.T) {
	f := newFolder(t)
	f.must(errors.Join(os.Mkdir(f.dir, 0o700), os.Symlink(t.TempDir(), filepath.Join(f.dir, "state"))))
	f.run("a@1=clear>trip")
	f.damage("latches", "nothing")
	f.run("a@1=trip")
}

func TestALockoutThatOnlyOneFileTookHolds(t *testing.T) {
	for _, path := range []string{"state/a/protection.json.new", "latches/a.json.new"} {
		f := newFolder(t)
		f.run("a@1=clear")
		f.damage(path, "an empty folder")
		f.run("a@1=clear>lockout")
		f.damage(path, "nothing")
		f.run("a@1=lockout")
	}
}

func TestAStateFromANewerReleaseIsLeftAsItIs(t *testing.T) {
	const newer = `{"version":2,"state":[]}`
	f := newFolder(t)
	f.write("state/a/protection.json", []byte(newer))
	f.run("a@1=doubt")
	f.run("a@1=doubt")
	if data, _ := os.ReadFile(filepath.Join(f.dir, "state/a/protection.json")); string(data) != newer {
		t.Errorf("it has become %s", data)
	}
}

func TestTheFolderIsWatchedWhileRunning(t *testing.T) {
	f := newFolder(t)
	stores := f.start(latches.Rack{Name: "a", Port: "1"})
	defer stores.Close(t.Context())
	s := stores.Racks[0]
	save(s, "lockout")
	f.must(s.Flush(t.Context()))

	f.must(os.Rename(f.dir, f.dir+".moved"))
	f.must(damages["a dangling link"](f.dir))
	servetest.Eventually(t, "the loss is noticed", func() bool { return s.Unsaved() != nil && s.Err() != nil })
	f.must(os.Remove(f.dir))
	servetest.Eventually(t, "the files are made again", func() bool { return s.Unsaved() == nil && s.Err() == nil })
	f.must(stores.Close(t.Context()))
	f.run("a@1=lockout")
}
