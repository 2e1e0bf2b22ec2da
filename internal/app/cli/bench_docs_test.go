package cli

import (
	"bufio"
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

func benchDoc(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func TestBenchDocShowsWhatFramePrints(t *testing.T) {
	rows := regexp.MustCompile("(?m)^`(frame [^`]+)` \\| `([^`]+)`").FindAllStringSubmatch(benchDoc(t, "bench.md"), -1)
	if len(rows) == 0 {
		t.Fatal("the table of examples is gone")
	}
	for _, row := range rows {
		var out bytes.Buffer
		if execute(t.Context(), strings.Fields(row[1]), nil, &out, &out) != exitDone ||
			!strings.HasSuffix(out.String(), row[2]+"\n") {
			t.Errorf("%s prints %q, and the page says %q", row[1], &out, row[2])
		}
	}
}

// guideReader follows a page of the manual, with a process for each command.
type guideReader struct {
	*testing.T
	folder string
	// settings is the file that the page's TOML goes into.
	settings string
	// words has the shell's variables, the emulator's ports in place of the examples', and a shorter link test.
	words      map[string]string
	controller *exec.Cmd
	started    time.Time
}

var guideBlock = regexp.MustCompile("(?s)```(sh|toml)\n(.*?)```")

func TestBringUpGuide(t *testing.T) {
	t.Parallel()
	firstClose, _, _ := strings.Cut(benchDoc(t, "commissioning.md"), "\n## ")
	blocks := guideBlock.FindAllStringSubmatch(benchDoc(t, "bring-up.md")+firstClose, -1)
	for _, link := range []string{"wireless", "chain", "can"} {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			g := &guideReader{T: t, folder: t.TempDir(), settings: "rack.toml"}
			g.words = map[string]string{"$LINK": link, "--packets 30000": "--packets 20"}
			for _, block := range blocks {
				if block[1] == "toml" {
					g.addSettings(block[2] + "\n[web]\nlisten = \"127.0.0.1:0\"\n")
					continue
				}
				for line := range strings.Lines(block[2]) {
					if command, links, _ := strings.Cut(line, "#"); links == "" || strings.Contains(links, link) {
						g.follow(strings.Fields(g.fill(command)))
					}
				}
			}
			if g.controller == nil {
				t.Error("the guide never runs the rack")
			}
		})
	}
}

func TestTryItGuide(t *testing.T) {
	t.Parallel()
	g := &guideReader{T: t, folder: t.TempDir(), settings: "site.toml"}
	// The second rack would wait most of a minute for the bus to discharge.
	g.words = map[string]string{"--yes": "--yes --rack north"}
	steps, _, _ := strings.Cut(benchDoc(t, "try.md"), "\n## Go further")
	for _, block := range guideBlock.FindAllStringSubmatch(steps, -1) {
		switch {
		case block[1] == "toml":
			g.addSettings(block[2] + "\n[web]\nlisten = \"127.0.0.1:0\"\n")
		case strings.HasPrefix(block[2], "rackbms emulate"):
			g.emulateBank(block[2])
		default:
			for line := range strings.Lines(block[2]) {
				g.follow(strings.Fields(g.fill(line)))
			}
		}
	}
	if g.controller == nil {
		t.Error("the guide never runs the bank")
	}
}

// emulateBank starts two racks on free ports, which then stand for those that the command would have given them.
func (g *guideReader) emulateBank(command string) {
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`)
	first := address.FindAllString(command, -1)
	cmd := exec.CommandContext(g.Context(), "rackbms", strings.Fields(address.ReplaceAllString(command, "127.0.0.1:0"))[1:]...)
	for i, line := range g.start(cmd, 2*len(first)) {
		place, err := placeOfRack(first[i%len(first)], i/len(first))
		if err != nil {
			g.Fatal(err)
		}
		g.words[place+`"`] = address.FindString(line) + `"`
	}
}

func (g *guideReader) fill(text string) string {
	for word, value := range g.words {
		text = strings.ReplaceAll(text, word, value)
	}
	return text
}

func (g *guideReader) addSettings(text string) {
	// The guide's own ports must never be opened.
	if text = g.fill(text); strings.Count(text, "port =") != strings.Count(text, "://127.0.0.1:") {
		g.Fatalf("the emulator has no port to put in place of each of these:\n%s", text)
	}
	path := filepath.Join(g.folder, g.settings)
	before, err := os.ReadFile(path)
	if err == nil || os.IsNotExist(err) {
		err = os.WriteFile(path, append(before, "\n"+text...), 0o600)
	}
	if err != nil {
		g.Fatal(err)
	}
}

func (g *guideReader) follow(words []string) {
	if words[0] != "rackbms" {
		g.Fatalf("cannot run %q", words)
	}
	ctx, cancel := context.WithTimeout(g.Context(), 3*time.Minute)
	g.Cleanup(cancel)
	args, output := words[1:], ""
	if i := slices.Index(args, ">"); i >= 0 {
		args, output = args[:i], args[i+1]
	}
	cmd := exec.CommandContext(ctx, "rackbms", args...)
	cmd.Dir = g.folder
	switch args[0] {
	case "emulate":
		lines := g.start(cmd, 3)
		g.words["$PORT"] = lines[0]
		g.words["slcan:/dev/ttyACM1"] = strings.TrimPrefix(lines[1], "sensor ")
		g.words["tcp://192.168.1.50:502"] = strings.TrimPrefix(lines[2], "contactors ")
		return
	case "run":
		g.controller, g.started = cmd, time.Now()
		g.start(cmd, 1)
		return
	}
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if slices.Contains(args, "status") && err == nil && bytes.Contains(stdout, []byte("starting")) && time.Since(g.started) < time.Minute {
		time.Sleep(300 * time.Millisecond)
		g.follow(words)
	}
	if err == nil && output != "" {
		err = os.WriteFile(filepath.Join(g.folder, output), stdout, 0o600)
	}
	if err != nil {
		g.Fatalf("%s: %v\n%.3000s%s", words, err, stdout, &stderr)
	}
	for command, want := range map[string]string{
		"wake --link": `^8 bq78706 monitors awake`, "--convert": `VCELL13 .* 3\.\d+ V`, "frame decode": `DIR0_ADDR|cell 53`,
		"scan": `104 cells and 112 thermistors`, "ctl connect": "connected",
		"commission": "11 passed, 0 failed, 1 untried", "status --bank": `2 of 2 .* 252\.0 A +252\.0 A`,
	} {
		if regexp.MustCompile(command).MatchString(strings.Join(args, " ")) && !regexp.MustCompile(want).Match(stdout) {
			g.Fatalf("%s does not print %s:\n%.3000s", words, want, stdout)
		}
	}
}

// start leaves a command running, and returns the first lines that it prints.
func (g *guideReader) start(cmd *exec.Cmd, count int) (lines []string) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		g.Fatal(err)
	}
	g.Cleanup(func() {
		if _ = cmd.Wait(); g.Failed() { // the test's context has ended it
			g.Logf("%s:\n%s", cmd.Args, &stderr)
		}
	})
	for r := bufio.NewReader(stdout); len(lines) < count; {
		line, err := r.ReadString('\n')
		if err != nil {
			g.Fatalf("%s has ended", cmd.Args)
		}
		lines = append(lines, strings.TrimSpace(line))
	}
	return lines
}
