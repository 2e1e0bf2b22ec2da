package cli

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/rackbms/rackbms/internal/support/testenv"
)

func axeSource(t *testing.T) string {
	t.Helper()
	source, err := os.ReadFile(filepath.Join(testenv.Root(t), "tools", "js", "node_modules", "axe-core", "axe.min.js"))
	if err != nil {
		testenv.Missing(t, "axe-core is not installed; run npm ci --prefix tools/js")
	}
	return string(source)
}

// audit fails the test for whatever axe finds serious or critical on the page.
func (b *browserTab) audit(axe string) {
	b.t.Helper()
	const run = `;window.findings = null; axe.run({ preload: false, resultTypes: ["violations"] }).then(({ violations }) => {
		const serious = violations.filter((v) => ["serious", "critical"].includes(v.impact));
		window.findings = serious.map((v) => location.hash + " " + v.id + ": " + v.nodes[0].html + v.nodes[0].failureSummary);
	}); true`
	b.do("running axe", chromedp.Evaluate[chromedp.Void](axe+run))
	b.until("window.findings")
	if findings, err := chromedp.Run(b.ctx, chromedp.Evaluate[[]string]("window.findings")); err != nil || len(findings) > 0 {
		b.t.Errorf("axe finds %s (%v)", strings.Join(findings, "\n"), err)
	}
}

func (b *browserTab) inject(rack, kind string, keys ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`location.hash = "#/rack/%s"`, rack))
	b.sees("h1", rack)
	b.sees("#state", "Connected")
	b.enter("#faults select", kind)
	for i := 0; i < len(keys); i += 2 {
		b.enter("#faults [name="+keys[i]+"]", keys[i+1])
	}
	b.click("#faults button", "Inject")
}

func TestBrowserLeadsFromATripToItsCause(t *testing.T) {
	axe, tab := axeSource(t), openBrowserTab(t)
	tab.do("starting the browser", chromedp.Navigate("about:blank"))
	link, _ := startBrowserDemo(t, "--listen", "127.0.0.1:0", "--data", t.TempDir(),
		"--racks", "7", "--bmus", "2", "--link", "can")
	tab.do("opening the link", chromedp.Navigate(link))
	tab.sees("#worst .ok", "No alarms")
	tab.audit(axe)

	// A notice is shelved, and leaves the top bar.
	tab.inject("rack2", "cell-voltage", "cell", "9", "volts", "2.9")
	tab.sees("#worst", "rack2 has a notice", "Voltage spread")
	tab.click("#alarms button", "Shelve")
	tab.click("dialog button[type=submit]")
	tab.sees("#alarms .alarm", "Voltage spread", "Shelved until")
	tab.sees("#worst .ok", "No alarms")

	// The last rack trips, and one click leads from any page to the cause and the next step.
	tab.inject("rack7", "bmu-lost", "bmu", "2")
	tab.click("#nav a", "Site")
	tab.until(`document.title.startsWith("⚠ rack7 tripped")`)
	tab.sees(".rack-card:first-child", "rack7", "BMU lost")
	tab.audit(axe)
	tab.click("#worst a", "rack7 tripped", "BMU lost")
	tab.sees("#trip .first", "First cause", "BMU lost", "BMU 2")
	tab.sees("#trip .followers", "Cell stale")
	tab.sees("#trip .steps", "press Reset")
	tab.sees("#trip .traces", "Plus command", "Plus feedback")
	tab.until(`[...document.querySelectorAll("#trip .plot")].filter((e) => e.dataset.points > 10).length === 5`)
	tab.until(`location.hash = location.hash.replace(/\d+$/, (ms) => ms - 1500)`) // as a link with the cause's own time
	tab.sees("#trip .first", "BMU lost")
	tab.do("opening the page's own address", chromedp.Reload())
	tab.until(`/^#\/rack\/rack7\/trip\?at=\d+$/.test(location.hash)`)
	tab.click("#trip a", "The trip before")
	tab.sees("#trip", "no trip of this rack up to that time")
	tab.click(".tabs a", "Trip")
	tab.sees("#trip .first", "BMU lost")
	tab.audit(axe)

	const comment = `</script><img src=x> & "mine"`
	tab.click("#trip button", "Acknowledge all")
	tab.enter("dialog [name=comment]", comment)
	tab.click("dialog button[type=submit]")
	tab.sees("#trip .first", "Acknowledged")
	tab.sees("#worst", "rack7 tripped", "acknowledged")
	tab.sees("#state", "Tripped")
	tab.click(".tabs a", "Events")
	tab.sees("#journal .entry", "Acknowledge", "bmu-lost at BMU 2", comment)
	tab.audit(axe)

	tab.click(".tabs a", "Trip")
	tab.sees("#trip .plot canvas")
	name, saved := tab.download(func() { tab.click("#trip button", "Save as one file") })
	if !strings.HasPrefix(name, "rack7-trip-") || bytes.Contains(saved, []byte("<img src=x")) {
		t.Errorf("the saved page is %s: %.300s", name, saved)
	}

	// The heat map of the trip's moment lacks the lost BMU, and the map of a few seconds before has it.
	tab.click("#trip a", "Heat map at that moment")
	tab.sees(".shown-time", "Recorded at")
	tab.until(`document.querySelectorAll("a.tile.stale").length === 52`)
	for range 4 {
		tab.click(`button[title="A moment earlier"]`)
	}
	tab.until(`document.querySelectorAll("a.tile:not(.stale)").length === 104`)
	tab.click("button", "Back to live")
	tab.until(`document.querySelectorAll("a.tile.stale").length === 52`)
	tab.audit(axe)

	tab.click(".tabs a", "Cells")
	tab.sees("#cells tbody tr")
	tab.do("sorting by keyboard", chromedp.Focus(chromedp.CSS("#cells th button")), chromedp.KeyEvent(kb.Enter))
	tab.until(`document.querySelector("#cells td").textContent === "104"`)
	tab.audit(axe)

	tab.do("narrowing to a phone", chromedp.EmulateViewport(320, 700))
	tab.click(".tools button")
	for page, landmark := range map[string]string{
		"": ".chips", "events": ".by-rack", "rack/rack7": "#cell-104", "rack/rack7/trip": "#trip canvas", "rack/rack7/cells": "#cells td",
	} {
		tab.until(fmt.Sprintf(`location.hash = "#/%s"`, page))
		tab.sees(landmark)
		tab.until(`(scrollTo(0, 1e5), document.documentElement.scrollWidth <= 320)`)
		tab.until(`((box) => box.top >= 0 && box.bottom < 200 && box.right <= 320)(document.querySelector("#worst a").getBoundingClientRect())`)
		tab.until(`(scrollTo(0, 0), true)`)
		tab.audit(axe)
	}

	file := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, saved, 0o600); err != nil {
		t.Fatal(err)
	}
	tab.do("opening the saved page", chromedp.Navigate("file://"+filepath.ToSlash(file)))
	tab.sees("#trip .first", "BMU lost")
	tab.until(`[...document.images].filter((e) => e.naturalWidth > 500).length === 5`)
	tab.until(`JSON.parse(document.querySelector("#data").textContent).curves.length === 5`)
	if _, complaints := tab.seen(); len(complaints) > 0 {
		t.Errorf("the console holds %v", complaints)
	}
}
