package cli

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/testenv"
	"github.com/rackbms/rackbms/wbms"
)

// inEachPage hands check what the pattern's first group matches, everywhere in the manual.
func inEachPage(t *testing.T, pattern string, check func(example string) error) {
	pages, _ := filepath.Glob(filepath.Join(testenv.Root(t), "docs", "*.md"))
	found := 0
	for _, page := range pages {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(benchDoc(t, filepath.Base(page)), -1) {
			found++
			if err := check(match[1]); err != nil {
				t.Errorf("%s: %v, in:\n%s", filepath.Base(page), err, match[1])
			}
		}
	}
	if found == 0 {
		t.Fatal("the manual has no such examples")
	}
}

func TestTheManualsCommandsParse(t *testing.T) {
	command := regexp.MustCompile(`(?m)^(?:\$ |sudo )?rackbms ([a-z][^#>|\n]*)`)
	inEachPage(t, "(?s)```(?:sh|console)\n(.*?)```", func(block string) (err error) {
		for _, line := range command.FindAllStringSubmatch(block, -1) {
			err = errors.Join(err, parseCommand(line[1]))
		}
		return err
	})
	// Within a sentence, a command counts if it has a flag and no placeholder.
	inEachPage(t, "`rackbms ([a-z][^`A-Z]* --[^`A-Z]*)`", parseCommand)
}

func parseCommand(line string) error {
	args := regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`).FindAllString(line, -1)
	for i := range args {
		args[i] = strings.Trim(args[i], `"'`)
	}
	_, err := kong.Must(&root{}, chipLists(), kong.WithHyphenPrefixedParameters(true)).Parse(args)
	return err
}

func TestTheManualsFilesLoad(t *testing.T) {
	folder := t.TempDir()
	commands, err := os.ReadFile(filepath.Join(testenv.Root(t), "wbms", "emulator.toml"))
	if err == nil {
		mine := regexp.MustCompile(`(?m)^placeholder.*`).ReplaceAll(commands, nil)
		err = os.WriteFile(filepath.Join(folder, "main-node.toml"), mine, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	inEachPage(t, "(?s)```toml\n(.*?)```", func(text string) error {
		load, text := exampleLoader(text)
		path := filepath.Join(folder, "example.toml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return err
		}
		return load(path)
	})
}

// exampleLoader tells an example's kind of file, and adds the racks that a part of the settings takes for granted.
func exampleLoader(text string) (load func(path string) error, whole string) {
	switch {
	case strings.Contains(text, "[command."):
		return func(path string) error { _, err := wbms.LoadCommandSet(path); return err }, text
	case strings.Contains(text, "[[frame]]"):
		return func(path string) error { _, err := table.Load(path, table.Dialect{}); return err }, text
	case strings.Contains(text, "[[curves]]"):
		return func(path string) error { _, err := cell.Load(path); return err }, text
	case strings.Contains(text, "duration ="):
		return func(path string) error { _, err := scenario.Load(path); return err }, text
	}
	rack := func(name, number string) string {
		return "[[rack]]\nname = '" + name + "'\nlink = 'chain'\nport = 'COM1" + number + "'\n"
	}
	devices := func(number string) string {
		return "sensor.port = 'slcan:COM2" + number + "'\ncontactors.port = 'COM3" + number + "'\n"
	}
	if strings.Contains(text, `serves = "bank1"`) && !strings.Contains(text, "[[bank]]") {
		text += "[[bank]]\nracks = ['north', 'south']\n"
	}
	switch {
	case strings.Contains(text, "[[rack]]"):
	case strings.Contains(text, "[[bank]]"):
		text = rack("north", "1") + devices("1") + rack("south", "2") + devices("2") + text
	case strings.Contains(text, "[rack.contactors]"):
		text = rack("rack1", "1") + text
	default:
		text = rack("rack1", "1") + devices("1") + text
	}
	return func(path string) error { _, err := config.Load(path); return err }, text
}
