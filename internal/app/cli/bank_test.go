package cli

import (
	"io"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// startBankDemo runs three small racks on one bus, of which the last is far emptier.
func startBankDemo(t *testing.T) (link string) {
	link, _ = startBrowserDemo(t, "--listen", "127.0.0.1:0", "--racks", "3", "--bank", "--bmus", "2", "--soc", "50,50,5")
	return link
}

func TestBrowserShowsABank(t *testing.T) {
	tab := openBrowserTab(t)
	tab.do("starting the browser", chromedp.Navigate("about:blank"))
	tab.do("opening the link", chromedp.Navigate(startBankDemo(t)))
	tab.sees(".stat", "Discharge limit", "252")
	tab.sees("#members tr", "rack3", "Voltage differs", "below the bus")
	tab.sees("#members tr", "rack1", "Connected", "50")
	tab.until(`location.hash === "#/bank/bank1" && document.querySelectorAll(".branch.closed").length === 2`)
	tab.until(`document.querySelector(".plot").dataset.points > 1`)
	tab.click("button[data-key=disconnect]")
	tab.click("dialog button[type=submit]")
	tab.sees("#state", "Standby")
	tab.sees("#members tr", "rack2", "Disconnected")
	if _, complaints := tab.seen(); len(complaints) > 0 {
		t.Errorf("the console has %v", complaints)
	}
}

func TestCtlCommandsABank(t *testing.T) {
	link := startBankDemo(t)
	servetest.Eventually(t, "two racks join", func() bool {
		var out strings.Builder
		execute(t.Context(), []string{"ctl", "status", "--url", link}, nil, &out, io.Discard)
		return strings.Contains(out.String(), "2 of 3")
	})
	expectCtl(t, 0, "bank1: disconnect accepted; the state is standby", "disconnect", "--url", link, "--bank", "bank1", "--wait", "1m")
	expectCtl(t, 0, "rack1 is out of bank1: it has not been told to connect", "status", "--url", link, "--bank", "bank1")
	expectCtl(t, 0, "the state is connected rack3 is out of bank1: it is", "connect", "--url", link, "--bank", "bank1", "--wait", "1m")
	expectCtl(t, 0, `"racks":["rack1","rack2","rack3"],"connected":2`, "status", "--url", link, "--bank", "bank1", "--json")
	expectCtl(t, 0, "252.0 A 252.0 A", "status", "--url", link)
	expectCtl(t, 1, `there is no bank "bank2"; the banks are bank1`, "connect", "--url", link, "--bank", "bank2")
	expectCtl(t, 2, "send reset to one of its racks", "reset", "--url", link, "--bank", "bank1")
	expectCtl(t, 2, "not both", "status", "--url", link, "--bank", "bank1", "--rack", "rack1")
}
