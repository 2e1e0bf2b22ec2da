package tomlfile

import (
	"errors"
	"io/fs"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/rackbms/rackbms/internal/rack"
)

type site struct {
	Listen string  `toml:"listen" help:"Where to serve."`
	Seed   uint64  `toml:"seed"`
	Broker *broker `toml:"broker" help:"Leave out for none."`
	Racks  []unit  `toml:"rack" help:"One for each rack."`
}

type broker struct {
	Host string `toml:"host"`
}

type Wiring struct {
	BMUs  uint8 `toml:"bmus"`
	ID    int   `toml:"id,hex"`
	Cells []int `toml:"cells"`
}

type unit struct {
	Name      string `toml:"name,required" help:"What it is called."`
	Chemistry string `toml:"chemistry"`
	Wiring
	Ring    bool                             `toml:"ring"`
	Gain    float64                          `toml:"gain"`
	Until   rack.Maybe[time.Duration]        `toml:"until"`
	Offsets map[rack.Sensor]rack.Temperature `toml:"offsets"`
	Protect struct {
		Trip struct {
			At    rack.Voltage  `toml:"at"`
			Delay time.Duration `toml:"delay"`
		} `toml:"trip,inline"`
		Level rack.Level `toml:"level"`
	} `toml:"protect"`
}

func (u *unit) SetDefaults(given func(string) string) {
	*u = unit{Chemistry: "lfp", Wiring: Wiring{BMUs: 8, ID: 0x521, Cells: []int{13, 13}}}
	u.Protect.Trip.At, u.Protect.Trip.Delay = 3650*rack.Millivolt, time.Second
	if given("chemistry") == "nmc" {
		u.Chemistry, u.Protect.Trip.At = "nmc", 4250*rack.Millivolt
	}
}

func (s *site) Validate() error {
	for i, u := range s.Racks {
		if u.Protect.Trip.At > 5*rack.Volt || u.Name == "bad" {
			return Under(Item("rack", i), Under("protect", rack.BadSetting("trip.at", "too high")))
		}
	}
	return nil
}

const sample = `listen = ":80"

[[rack]]
name = "a"
bmus = 2

[rack.offsets]
7 = "-1.5 C"

[[rack]]
name = "b"
chemistry = "nmc"
until = "30d"

[rack.protect]
trip = { delay = "2m" }
`

func decoded(t *testing.T, text string) site {
	t.Helper()
	var s site
	if err := Decode("f.toml", []byte(text), &s); err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return s
}

func TestEachTableGetsItsOwnDefaults(t *testing.T) {
	s := decoded(t, sample)
	a, b := s.Racks[0], s.Racks[1]
	if a.BMUs != 2 || a.Protect.Trip.At != 3_650_000 || a.Offsets[7] != -150 || a.Until.Valid || s.Broker != nil {
		t.Errorf("first rack: %+v", a)
	}
	if b.BMUs != 8 || b.Protect.Trip.At != 4_250_000 || b.Protect.Trip.Delay != 2*time.Minute ||
		b.Until != rack.Some(720*time.Hour) {
		t.Errorf("second rack: %+v", b)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	wide := func(e unicode.Endianness, mark unicode.BOMPolicy) string {
		s, _ := unicode.UTF16(e, mark).NewEncoder().String(sample)
		return s
	}
	for name, text := range map[string]string{
		"BOM and CRLF":    "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(sample, "\n", "\r"),
		"UTF-16":          wide(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, no mark": wide(unicode.BigEndian, unicode.IgnoreBOM),
		"typeset":         strings.NewReplacer("-1.5 C", "−1.5\u00a0℃", "2m", "2 min").Replace(sample),
	} {
		if !reflect.DeepEqual(decoded(t, text), decoded(t, sample)) {
			t.Errorf("%s reads differently", name)
		}
	}
}

func TestMistakes(t *testing.T) {
	const two = "[[rack]]\nname = 'a'\n[[rack]]\nname = 'b'\n"
	for text, want := range map[string]string{
		"lisen = ''":                        `1: lisen: unknown key; did you mean "listen"?`,
		"[protect]\nlevel = 'trip'":         "1: protect: unknown key; write its heading as [rack.protect]",
		"[site]\nlisten = 'x'":              "1: site: unknown key; remove this heading",
		"[broker]\nname = 'x'":              `2: broker.name: unknown key; it belongs in the table "rack"; here, use host`,
		"```toml\nseed = 1\n```":            "1: this line is a Markdown code fence",
		"zzz = 1":                           "1: zzz: unknown key; use listen, seed, broker or rack",
		two + "seed = 1":                    "5: rack[2].seed: unknown key; it belongs at the top",
		two + "level = 'trip'":              `5: rack[2].level: unknown key; it belongs in the table "rack.protect"`,
		"\n[[rack]]":                        "2: rack[1].name: missing; add this key. What it is called.",
		"[rack]":                            "1: rack: there can be several such tables; write [[rack]]",
		"[[broker]]":                        "1: broker: there is only one such table",
		two + "bmus = 300":                  "5: rack[2].bmus: 300 is out of range; use 0 to 255",
		two + "bmus = '3'":                  "5: rack[2].bmus: expected a plain number",
		two + "bmus = 1.5":                  "5: rack[2].bmus: expected a whole number",
		two + "bmus = 08":                   "5: bmus: a number cannot start with 0",
		two + "gain = nan":                  "5: rack[2].gain: NaN is out of range",
		two + "gain = 1,5":                  "5: gain: write a decimal point",
		two + "ring = True":                 "5: ring: write true",
		two + "ring = 1":                    "5: rack[2].ring: expected true or false",
		two + "cells = 13":                  "5: rack[2].cells: expected a list",
		two + "cells = [\n1,\n'x']":         "7: rack[2].cells[2]: expected a plain number",
		two + "until = 10":                  "5: rack[2].until: cannot read 10 as a time span",
		two + "until = '1 0s'":              "5: rack[2].until: cannot read",
		two + "password = hunter2":          "5: password: text needs quotes; a secret itself belongs in a file",
		two + "until = 10s":                 `5: until: text and values with a unit need quotes; write until = "10s"`,
		two + "offsets.x = '1 C'":           "5: rack[2].offsets.x: bad key",
		two + "protect.trip = '3 V'":        "5: rack[2].protect.trip: expected a table, not the text \"3 V\"; set at or delay",
		two + "protect.trip.at = 3.6":       `5: rack[2].protect.trip.at: cannot read "3.6"; write a number with its unit`,
		two + "protect.trip = {at='6 V'}":   "5: rack[2].protect.trip.at: too high",
		two + "[[rack]]\nname = 'bad'":      "5: rack[3].protect.trip.at: too high",
		two + "name = 'c'":                  "5: name: given twice",
		"[broker]\n[broker]":                "2: [broker] clashes",
		"listen = “x”":                      "1: listen: curly quotes",
		"listen\u00a0= 'x'":                 "1: this line holds a no-break",
		`listen = "C:\Users"`:               "1: listen: a backslash",
		"listen = \"x\n":                    "1: listen: the closing quote is missing",
		"listen: x":                         "1: listen: TOML has no colons",
		"listen =\n":                        "1: listen: the value is missing",
		"\n# 25 \xb0C":                      "2: this line is in another encoding",
		"PK\x03\x04\x00\x00":                " this is not a text file",
		"seed = -1\nlisten = 1\nbroker = 2": "1: seed: -1 is out of range; use 0 to 18446744073709551615\nf.toml:2: listen: expected text in quotes, not 1\nf.toml:3: ",
	} {
		if err := Decode("f.toml", []byte(text), new(site)); err == nil || !strings.HasPrefix(err.Error(), "f.toml:"+want) {
			t.Errorf("%q\n got %v\nwant f.toml:%s", text, err, want)
		}
	}
}

func TestTimeSpansInWords(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"1 minute": time.Minute, "90 seconds": 90 * time.Second, "2 days 3 hours": 51 * time.Hour, "5 mins": 5 * time.Minute,
	} {
		if got, err := parseDuration(text); got != want {
			t.Errorf("%q is read as %v: %v", text, got, err)
		}
	}
}

func TestUnreadableFiles(t *testing.T) {
	dir := t.TempDir()
	if err := Load(filepath.Join(dir, "x.toml"), new(site)); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "x.toml: no such file") {
		t.Error(err)
	}
	if err := Load(dir, new(site)); err == nil || !strings.Contains(err.Error(), "name a TOML file") {
		t.Error(err)
	}
}

func TestPlainWritesOnlyWhatDiffers(t *testing.T) {
	if got := string(Plain(decoded(t, sample), nil)); got != sample {
		t.Errorf("got\n%s", got)
	}
}

func TestCommentedKeysCanBeSwitchedOn(t *testing.T) {
	s := decoded(t, sample)
	text := string(Commented(s, nil))
	for _, want := range []string{"## Where to serve.\nlisten = \":80\"\n", "# [broker]\n# host = \"\"\n", "# id = 0x521\n", `# trip = { at = "3.65 V", delay = "1s" }`} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	s.Broker, s.Racks[0].Until.Valid = new(broker), true
	if got := decoded(t, regexp.MustCompile(`(?m)^# `).ReplaceAllString(text, "")); string(Plain(got, nil)) != string(Plain(s, nil)) {
		t.Errorf("got %+v", got)
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := site{
			Listen: rapid.String().Draw(t, "listen"),
			Seed:   rapid.Uint64().Draw(t, "seed"),
			Broker: rapid.Ptr(rapid.Make[broker](), true).Draw(t, "broker"),
		}
		for range rapid.IntRange(0, 3).Draw(t, "racks") {
			var u unit
			u.SetDefaults(func(string) string { return rapid.SampledFrom([]string{"", "nmc"}).Draw(t, "preset") })
			u.Chemistry = rapid.SampledFrom([]string{"lfp", "nmc"}).Draw(t, "chemistry")
			u.Cells, u.ID = rapid.SliceOf(rapid.Int()).Draw(t, "cells"), rapid.Int().Draw(t, "id")
			u.Gain = rapid.Float64().Draw(t, "gain")
			if rapid.Bool().Draw(t, "more") {
				u.Until = rack.Some(time.Duration(rapid.Int64().Draw(t, "until")))
				u.Offsets = map[rack.Sensor]rack.Temperature{3: rack.Temperature(rapid.Int32().Draw(t, "offset"))}
			}
			s.Racks = append(s.Racks, u)
		}
		for _, text := range [][]byte{Plain(s, nil), Commented(s, nil)} {
			var got site
			if err := Decode("f.toml", text, &got); err != nil || !reflect.DeepEqual(got, s) {
				t.Fatalf("%v\n%s\n got %+v\nwant %+v", err, text, got, s)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("rack = [{name = 'a', cells = [[1]], until = 1979-05-27}]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		err := Decode("f.toml", data, new(site))
		if err != nil && !errors.As(err, new(*Error)) {
			t.Errorf("an error with no place: %v", err)
		}
	})
}
