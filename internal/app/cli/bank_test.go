package cli

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/rackbms/rackbms/internal/serve/view"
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
	ctl := func(wantStatus int, want string, args ...string) string {
		t.Helper()
		var out, problems strings.Builder
		status := Main(t.Context(), append([]string{"ctl", "--url", link}, args...), strings.NewReader(""), &out, &problems)
		if status != wantStatus || !strings.Contains(out.String()+problems.String(), want) {
			t.Fatalf("ctl %v: status %d, want %d and %q in\n%s%s", args, status, wantStatus, want, &out, &problems)
		}
		return out.String()
	}
	ctl(0, "the state is", "disconnect", "--bank", "bank1", "--wait", "30s")
	awaitStandby := func() {
		for range 100 {
			if !strings.Contains(ctl(0, "", "status"), "starting") {
				return
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	awaitStandby()
	ctl(0, "rack3 is out of bank1: it is", "connect", "--bank", "bank1", "--wait", "60s")
	ctl(0, "2 of 3", "status")
	var bank view.Bank
	if err := json.Unmarshal([]byte(ctl(0, "", "status", "--bank", "bank1", "--json")), &bank); err != nil || bank.ChargeLimitA != 252 {
		t.Errorf("the bank is %+v: %v", bank, err)
	}
	ctl(1, `there is no bank "bank2"; the banks are bank1`, "connect", "--bank", "bank2")
	ctl(2, "send reset to one of its racks", "reset", "--bank", "bank1")
	ctl(2, "not both", "status", "--bank", "bank1", "--rack", "rack1")
}
