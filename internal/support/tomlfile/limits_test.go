package tomlfile

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
)

// numbered repeats a format with the numbers from 0.
func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestOversizedFiles(t *testing.T) {
	times := strings.Repeat
	for name, c := range map[string]struct{ text, want string }{
		"size":          {times(" ", maxSize+1), ": larger than the limit of 16 MiB"},
		"dotted key":    {"\n" + times("a.", 100_000) + "a = 1", ":2: a key has more parts than the limit of 16"},
		"quoted parts":  {"[" + times(`"a" . `, 100) + "a]", ":1: a key has more parts"},
		"nested lists":  {"a = " + times("[", 100_000), ":1: lists and tables are nested beyond the limit of 16"},
		"nested tables": {"a = " + times("{a = ", 100), ":1: lists and tables are nested"},
		"long key":      {"[broker]\n" + times("k", 1<<20) + " = 1", ":2: broker.kkk"},
		"long path":     {"[" + times("k", 150) + "]\n" + times("k", 150) + " = 1", "longer than the limit of 200 bytes"},
		"long text":     {"listen = '" + times("x", 1<<20) + "'", ":1: listen: the value is longer than the limit of 64 KiB"},
		"long number":   {"seed = " + times("9", 60_000), ":1: seed: "},
		"no quotes":     {"listen = " + times("x", 1<<20), ":1: listen: text and values with a unit need quotes"},
		"wrong text":    {"seed = '" + times("x", 60_000) + "'", ":1: seed: expected a plain number"},
		"values":        {"a = [" + times("1,", mostItems) + "]", ":1: the file has more keys and values than the limit of 1000000"},
		"tables":        {"a = [" + times("{},", mostTables+1) + "]", ":1: the file has more tables than the limit of 250000"},
		"racks":         {times("[[rack]]\n", mostRepeated+1), ":1: rack: has 1025 tables, and the limit is 1024"},
		"list":          {"[[rack]]\nname = 'a'\ncells = [" + times("1,", mostListed+1) + "]", ":3: rack[1].cells: has 20001 values"},
		"map":           {"[[rack]]\nname = 'a'\n[rack.offsets]\n" + numbered("%d = '1 C'\n", mostListed+1), ":3: rack[1].offsets: has 20001 keys"},
		"unknown keys":  {numbered("k%d = 1\n", 50_000), ":10: k9: unknown key; use listen, seed, broker or rack\nf.toml: and 49990 more mistakes"},
	} {
		err := Decode("f.toml", []byte(c.text), new(site))
		if err == nil || !strings.Contains(err.Error(), c.want) || len(err.Error()) > 2000 {
			t.Errorf("%s: got %.3000v\nwant %s", name, err, c.want)
		}
	}
}

func TestLargeFilesWithinTheLimits(t *testing.T) {
	marks := strings.Repeat("[{.", 100)
	s := decoded(t, "# "+marks+"\nlisten = \"\"\"\\\""+marks+"\n\"\"\"\"\n"+numbered("[[rack]]\nname = '%d"+marks+"'\ngain = 1.5\n", mostRepeated))
	if len(s.Racks) != mostRepeated || s.Listen != `"`+marks+"\n\"" {
		t.Errorf("%d racks, and the text %q", len(s.Racks), s.Listen)
	}
	var long struct {
		Events []broker `toml:"event,long"`
	}
	if err := Decode("f.toml", []byte(strings.Repeat("[[event]]\n", 5000)), &long); err != nil || len(long.Events) != 5000 {
		t.Errorf("%d events: %v", len(long.Events), err)
	}
}

func TestOnlyTheFirstOfManyInvalidValuesAreExplained(t *testing.T) {
	f, _ := Parse("f.toml", nil)
	tried := 0
	got := f.Explain(Each("rack", 1000, func(int) error { tried++; return errors.New("wrong") })).Error()
	if tried != 51 || !strings.HasSuffix(got, "rack[50]: wrong\nf.toml: there are more mistakes; mend these first") {
		t.Errorf("after %d: %s", tried, got)
	}
}

func FuzzDuration(f *testing.F) {
	for _, seed := range []string{"2 days 3 hours", "-99999d1.5s", "500 ms", "2562047h47m16.854775807s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := parseDuration(text)
		if again, errAgain := parseDuration(formatDuration(d)); err == nil && (again != d || errAgain != nil) {
			t.Errorf("%v is written as %s, which reads as %v: %v", d, formatDuration(d), again, errAgain)
		}
	})
}

// FuzzTree holds our tree against the one that the library makes.
func FuzzTree(f *testing.F) {
	for _, seed := range []string{
		sample, "[a.b]\n[a]\nb.c = 1", "[a.b]\n[a]\n[a]", "a.b = 1\n[a.c]\n[a]", "a = {b = 1}\na.c = 2", "a = []\n[[a]]", "[a]\n[[a]]",
		"[[a]]\n[a.b]\n[[a]]\n[a.b]\n[[a.c]]\nx = 1", "[[a]]\n[a]", "a = {b.c = 1, b.d = [{e = 1}, []], b = 2}", "a = 1\n[a.b]", "a.b = 1\na = 2",
		"a = [0x_1, 0o17]", "a = [0b11, -0, +1_000, 0xdead_beef, 9223372036854775807]", "a = 9223372036854775808", "a = 1e999",
		"a = [1e3, -inf, +nan, 1_0.0_1]", "a = [1979-05-27, 07:32:00.5, 1979-05-27 07:32:00Z, 1979-05-27T07:32]", "a = 1979-13-27",
		"'a.b' = '''x''''\n\"\" = \"\\u00e9\\\"\"\na.b = true",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, err := Parse("f.toml", []byte(text))
		if err != nil && strings.Contains(err.Error(), "the limit of") {
			return
		}
		want := map[string]any{}
		wantErr := toml.Unmarshal(plainText([]byte(text)), &want)
		if (err == nil) != (wantErr == nil) {
			t.Fatalf("we say %v, and the library %v", err, wantErr)
		}
		if err == nil && fmt.Sprintf("%#v", file.root) != fmt.Sprintf("%#v", want) {
			t.Fatalf("got %#v\nwant %#v", file.root, want)
		}
	})
}

func TestAMistakeInAListOfNumbersNamesItsOwnLine(t *testing.T) {
	var v struct {
		Volts []float64 `toml:"volts"`
		Cells [][]int   `toml:"cells"`
	}
	err := Decode("f.toml", []byte("volts = [\n1,\n2, nan,\n]\ncells = [\n[1],\n[2,\n2.5]]"), &v)
	for _, want := range []string{"f.toml:3: volts[3]: NaN is out of range", "f.toml:8: cells[2][2]: expected a whole number"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

// BenchmarkDecode shows that ten times the input costs ten times as much, whether it is right or wrong.
func BenchmarkDecode(b *testing.B) {
	for _, c := range []struct {
		name, format string
		usual        int
	}{
		{"racks", "[[rack]]\nname = 'r%d'\nbmus = 2\ncells = [13, 13]\nprotect.trip = { at = '3.6 V' }\n", 100},
		{"unknown-keys", "k%d = 1\n", 5000},
	} {
		for _, n := range []int{c.usual, 10 * c.usual} {
			text := []byte(numbered(c.format, n))
			b.Run(fmt.Sprint(n, "-", c.name), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					_ = Decode("f.toml", text, new(site))
				}
			})
		}
	}
}
