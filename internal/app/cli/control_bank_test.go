package cli

import (
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/serve/view"
)

func TestCtlSaysWhyAConnectedBanksLimitIsZero(t *testing.T) {
	cold := view.BankLimitCause{LimitCause: view.LimitCause{Reason: "too cold"}, Rack: "south"}
	var out strings.Builder
	banks := []view.Bank{{Name: "open"}, {Name: "bank1", Connected: 2, DischargeLimitA: 252, ChargeLimitBy: cold}}
	if err := printBanks(&out, banks); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); !strings.HasSuffix(text, " A\nbank1: the charge limit is zero: too cold, in south\n") {
		t.Error(text)
	}
}

func TestCtlWaitsUntilADisconnectedBanksStateHasFollowed(t *testing.T) {
	c := ctlCommand{Command: "disconnect"}
	if c.bankDone(&view.Bank{State: "connected"}) || !c.bankDone(&view.Bank{State: "standby"}) {
		t.Error("with no rack on the bus, the wait has to end at standby, and not before")
	}
}
