package config

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// initial is what "rackbms init" prints for a link.
func initial(link string) string {
	var r controller.Settings
	r.SetDefaults(func(key string) string { return map[string]string{"link": link}[key] })
	if r.Port = "/dev/ttyUSB0"; link == "can" {
		r.Port = "socketcan:can0"
	}
	s := Default()
	s.Racks = []controller.Settings{r}
	return string(s.Commented())
}

func decode(text string) (Settings, error) {
	s := Default()
	err := tomlfile.Decode("f.toml", []byte(text), &s)
	return s, err
}

var (
	commentedOut = regexp.MustCompile(`^# (\w+ = |\[)`)
	located      = regexp.MustCompile(`^f\.toml:\d+: [\w.\[\]-]+: .*[;:] `)
	internals    = regexp.MustCompile(`%!|\b(u?int(8|16|32|64)|float64|interface|reflect|strconv|time\.Duration)\b|\b[a-z]+\.[A-Z][a-z]`)
)

func wantClear(t *testing.T, about string, err error) {
	t.Helper()
	for line := range strings.Lines(err.Error()) {
		if !located.MatchString(line) || internals.MatchString(line) {
			t.Errorf("%s: the file, line, key or fix is lacking in: %s", about, line)
		}
	}
}

// A line that shows a default changes nothing. The others are examples, which have none.
func TestEachLineOfInitCanBeUncommented(t *testing.T) {
	example := regexp.MustCompile(`thermistors\.(offset|sensor|add)|comparators|bus_bar|coil:`)
	for _, link := range []string{"wireless", "chain", "can"} {
		lines := strings.Split(initial(link), "\n")
		original, err := decode(initial(link))
		if err != nil {
			t.Fatal(err)
		}
		same, inSiteTable := 0, false
		for i, line := range lines {
			// A table that is repeated can only be uncommented whole.
			if heading := strings.TrimPrefix(line, "# "); strings.HasPrefix(heading, "[") {
				inSiteTable = regexp.MustCompile(`^\[+(bank|inverter|notify\.(webhook|email)|rack\.(input|bmu_cells))\b`).MatchString(heading)
			}
			if !commentedOut.MatchString(line) || inSiteTable {
				continue
			}
			s, err := decode(strings.Join(slices.Concat(lines[:i], []string{line[2:]}, lines[i+1:]), "\n"))
			switch {
			case err == nil && string(s.Plain()) == string(original.Plain()):
				same++
			case err == nil:
				if !strings.HasSuffix(lines[i-1], "form.") {
					t.Errorf("%s: %q changes the settings, and passes for a default", link, line)
				}
			case !example.MatchString(err.Error()):
				t.Errorf("%s: %q: %v", link, line, err)
			default:
				wantClear(t, line, err)
			}
		}
		if same < 200 {
			t.Errorf("%s: only %d lines show their default", link, same)
		}
	}
}

func TestUsualMistakes(t *testing.T) {
	const head = "[[rack]]\nport = 'COM3'\n"
	for text, want := range map[string]string{
		"[rack]\nport = 'COM3'":                      "1: rack: there can be several such tables; write [[rack]]",
		head + "capacity = 280":                      `3: rack[1].capacity: cannot read "280"; write a number with its unit`,
		head + "poll = 100":                          "3: rack[1].poll: cannot read 100 as a time span",
		head + "link = 'CAN'":                        `3: rack[1].link: "CAN" is not a link; use wireless, chain or can`,
		head + "Link = 'chain'":                      `3: rack[1].Link: unknown key; did you mean "link"?`,
		head + "data = 'here'":                       "3: rack[1].data: unknown key; it belongs at the top",
		head + "[contactors]\nport = 'COM4'":         "3: contactors: unknown key; write its heading as [rack.contactors]",
		head + "[web]\nport = 8416":                  `4: web.port: unknown key; it belongs in the table "rack"; here, use listen`,
		head + "contactors.port = '127.0.0.1:502'":   `3: rack[1].contactors.port: "127.0.0.1:502" lacks its protocol; write tcp://127.0.0.1:502`,
		head + "[[rack]]\nport = 'COM4'":             "3: rack[2].name: another rack is called",
		head + "[[rack]]\nname = 'b'\nport = 'COM3'": "5: rack[2].port: COM3 is in use already",
	} {
		if _, err := decode(text); err == nil || !strings.HasPrefix(err.Error(), "f.toml:"+want) {
			t.Errorf("%q\n got %v\nwant f.toml:%s", text, err, want)
		}
	}
}

// Every key is given each kind of wrong value.
func TestNoValueOfAnyKeyGivesAnObscureError(t *testing.T) {
	table := ""
	for line := range strings.Lines(initial("wireless")) {
		line = strings.TrimSpace(strings.TrimPrefix(line, "# "))
		key, _, isKey := strings.Cut(line, " = ")
		if strings.HasPrefix(line, "[") {
			table = line + "\n"
		}
		if !isKey || strings.ContainsAny(key, "# ") {
			continue
		}
		for _, value := range []string{"-1", "0", "1.5", "9223372036854775807", "true", `"X"`, `""`, `"-1s"`, "[]", "[-1]", "{}", "2026-01-01"} {
			text := "[[rack]]\nport = 'COM3'\n" + table + key + " = " + value
			switch table {
			case "":
				text = key + " = " + value + "\n[[rack]]\nport = 'COM3'"
			case "[[rack]]\n":
				text = table + key + " = " + value + "\nport = 'COM3'"
			}
			_, err := decode(text)
			if err != nil && (internals.MatchString(err.Error()) || !regexp.MustCompile(`^f\.toml:\d+: \S+: `).MatchString(err.Error())) {
				t.Errorf("%q: %v", text, err)
			}
		}
	}
}

// FuzzLoad wants an error that names the file, or settings that can be written and read again.
func FuzzLoad(f *testing.F) {
	f.Add("[[rack]]\nport = 'COM3'\nlink = 'chain'\nbmus = 2\ncells = [13, 12]\ncapacity = '120 Ah'\nalarms.cell_overvoltage.trip = { at = '3.62 V', delay = '200ms' }\n")
	f.Add("version = 1\nweb.listen = '127.0.0.1:1'\n[[rack]]\nport = 'tcp://127.0.0.1:1'\nchip = 'bq79616'\npoll = '100ms'\n[[rack.bus_bar]]\nmonitor = 1\nchannel = 14\n")
	f.Add("[[rack]]\nlink = 'can'\nport = 'slcan:COM3'\nchemistry = 'nmc'\nsensor.port = 'socketcan:can0'\ncontactors.port = 'COM4'\n[history]\nsummary_days = 30\n")
	path := filepath.Join(f.TempDir(), "f.toml")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		s, err := Load(path)
		if err != nil {
			if bad, ok := errors.AsType[*tomlfile.Error](err); !ok || bad.File != path {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		again, err := decode(string(s.Plain()))
		if err != nil || !slices.Equal(again.Plain(), s.Plain()) {
			t.Fatalf("%s\nreads back as\n%s\n%v", s.Plain(), again.Plain(), err)
		}
	})
}
