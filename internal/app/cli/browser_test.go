package cli

import (
	"bytes"
	"encoding/csv"
	"math"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// startBrowserDemo runs the demo as a process, and returns the link that it prints.
func startBrowserDemo(t *testing.T, args ...string) (string, *servetest.Process) {
	t.Helper()
	demo := servetest.Start(t, "rackbms", append([]string{"demo"}, args...)...)
	printed := regexp.MustCompile(`(http://\S+#token=\S+)\s`)
	demo.Await(t, "the demo's link", func() bool { return printed.MatchString(demo.Stdout.String()) })
	return printed.FindStringSubmatch(demo.Stdout.String())[1], demo
}

func TestBrowserWatchesProtectionWork(t *testing.T) {
	tab := openBrowserTab(t)
	tab.do("starting the browser", chromedp.Navigate("about:blank"))
	data := t.TempDir()
	link, demo := startBrowserDemo(t, "--listen", "127.0.0.1:0", "--data", data)
	server, _ := url.Parse(link)

	tab.do("opening the link", chromedp.Navigate(link))
	tab.sees("#state", "Connected")
	tab.until(`document.querySelectorAll("a.tile:not(.stale)").length === 416 && location.hash === "#/rack/rack1"`)

	// Cell 123 is in the third BMU, on its second device.
	tab.enter("#faults select", "cell-voltage")
	tab.enter("#faults [name=cell]", "123")
	tab.enter("#faults [name=volts]", "3.7")
	tab.click("#faults button", "Inject")
	tab.sees("#state", "Tripped")
	tab.sees("#alarms .alarm", "Cell overvoltage", "Trip", "Cell 123 · device 10 · BMU 3", "against 3.650 V")
	tab.until(`[...document.querySelectorAll("a.tile.alarmed")].map((e) => e.id).join() === "cell-123"`)
	tab.until(`/^cell 123: 3\.(69|70)/.test(document.querySelector('[data-bmu="3"] [data-device="10"] #cell-123').ariaLabel)`)
	tab.sees(".contact", "Plus open")

	tab.click("#faults .standing button", "Clear")
	tab.sees("#alarms .alarm", "Cell overvoltage", "The cause has gone")
	tab.until(`[...document.querySelectorAll("#alarms .alarm.edge-trip")].every((e) => e.querySelector(".latched"))`)
	tab.click("button[data-key=reset]")
	tab.click("dialog button[type=submit]")
	tab.sees("#state", "Connected")
	tab.click("button[data-key=disconnect]")
	tab.click("dialog button[type=submit]")
	tab.sees("#state", "Standby")
	tab.sees(".contact", "Minus open")
	tab.click("button[data-key=connect]")
	tab.click("dialog button[type=submit]")
	tab.sees("#state", "Connected")
	tab.sees(".contact", "Plus closed")

	tab.do("moving through the map by keyboard", chromedp.Focus(chromedp.CSS("#cell-1")), chromedp.KeyEvent(kb.ArrowDown+kb.ArrowRight))
	tab.sees(".readout", "Cell 54 ", "BMU 2")
	tab.click(".choice button", "Temperature")
	tab.until(`document.querySelectorAll("a.tile[id^=sensor]:not(.stale)").length === 448`)
	tab.click(".tabs a", "Link")
	tab.sees("tr", "BMU 8", "Online")
	tab.click(".tabs a", "Health")
	tab.sees(".stat", "State of health")
	tab.click(".tabs a", "Lifetime")
	tab.sees(".stat", "Equivalent cycles", "0.0")
	tab.sees("tr", "Remaining capacity", "not yet known")
	tab.click("#nav a", "Site")
	tab.sees(".rack-card", "rack1", "Connected")

	tab.click("#nav a", "Events")
	tab.sees("#journal .entry", "Reset", "dashboard from 127.0.0.1")
	tab.click("#journal .entry", "Trip", "Cell overvoltage", "cell 123")
	tab.sees("#trip .first", "Cell overvoltage", "Cell 123")
	tab.click(".tabs a", "Events")
	tab.click("#journal .entry", "Cleared", "Cell overvoltage", "cell 123")
	tab.sees("#subject", "Cell 123")
	tab.until(`document.querySelectorAll(".plot canvas").length === 4 && [...document.querySelectorAll(".plot")].every((e) => e.dataset.points > 0)`)
	name, export := tab.download(func() {
		tab.click("#export")
		tab.click("dialog button[type=submit]")
	})
	peak := columnPeak(t, export, "cell123_mv")
	if !strings.HasPrefix(name, "rack1") || !strings.HasSuffix(name, ".csv") || math.Abs(peak-3700) > 2.4 {
		t.Errorf("in the export %s, cell 123 peaks at %v mV", name, peak)
	}
	if _, complaints := tab.seen(); len(complaints) > 0 {
		t.Errorf("the console holds %v", complaints)
	}

	tab.do("narrowing to a phone", chromedp.EmulateViewport(320, 700))
	tab.click(".tabs a", "Overview")
	tab.until(`document.querySelector("#cell-416") && document.documentElement.scrollWidth <= 320`)

	demo.Stop(os.Kill)
	tab.sees("#banner", "No connection")
	tab.sees("#state", "Unknown")
	tab.until(`document.querySelectorAll("a.tile.stale").length === 416 && [...document.querySelectorAll(".figure")].every((e) => e.textContent === "—")`)
	startBrowserDemo(t, "--listen", server.Host, "--data", data)
	tab.until(`document.querySelectorAll("a.tile:not(.stale)").length === 416 && !document.querySelector("#banner").textContent`)
	tab.click(".tabs a", "Events")
	tab.sees("#journal .entry", "Trip", "Cell overvoltage", "cell 123")

	requests, complaints := tab.seen()
	// The browser itself reports each request that failed while the demo was down.
	complaints = slices.DeleteFunc(complaints, func(m chromedp.ConsoleMessage) bool { return strings.Contains(m.Text, "net::ERR_") })
	if len(complaints) > 0 {
		t.Errorf("after losing the server, the console holds %v", complaints)
	}
	if !slices.ContainsFunc(requests, func(r string) bool { return strings.Contains(r, "/api/v1/stream") }) {
		t.Errorf("the page's requests were not seen: %q", requests)
	}
	for _, request := range requests {
		// The browser draws a date field's icon from a data: address of its own.
		if !strings.HasPrefix(request, "http://"+server.Host+"/") && !strings.HasPrefix(request, "data:") {
			t.Errorf("the page asked for %s", request)
		}
	}

	// With every stream taken, the page still shows the rack and takes a command.
	tab.do("leaving the page", chromedp.Navigate("about:blank"))
	taken := 0
	servetest.Eventually(t, "every stream", func() bool {
		stream, err := http.Get("http://" + server.Host + "/api/v1/stream?every_ms=60000")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { stream.Body.Close() })
		if stream.StatusCode == http.StatusOK {
			taken++
		}
		return taken == 64
	})
	tab.do("opening the link again", chromedp.Navigate(link))
	tab.click("button[data-key=disconnect]")
	tab.click("dialog button[type=submit]")
	tab.sees("#state", "Standby")
}

func columnPeak(t *testing.T, table []byte, name string) (peak float64) {
	t.Helper()
	rows, err := csv.NewReader(bytes.NewReader(table)).ReadAll()
	if err != nil || len(rows) < 2 || !slices.Contains(rows[0], name) {
		t.Fatalf("no column %s in %.200q: %v", name, table, err)
	}
	column := slices.Index(rows[0], name)
	for _, row := range rows[1:] {
		if value, err := strconv.ParseFloat(row[column], 64); err == nil {
			peak = max(peak, value)
		}
	}
	return peak
}
