package inverter

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

// obedient is a rack whose state follows its commands after a second.
type obedient struct {
	*servetest.Rack
	// refusals is how many sleeps it still refuses, as a rack does until its feedback has settled.
	refusals *int
}

func (o obedient) Command(ctx context.Context, c rack.Command, source string) error {
	if c == rack.Sleep && *o.refusals > 0 {
		*o.refusals--
		return &rack.RefusedError{Command: c}
	}
	next := map[rack.Command]rack.State{
		rack.Disconnect: rack.Standby, rack.Sleep: rack.Asleep, rack.Wake: rack.Standby, rack.Connect: rack.Connected,
	}[c]
	time.AfterFunc(time.Second, func() {
		o.Change(func(s *rack.Snapshot) {
			closed := next == rack.Connected
			s.State, s.Contacts.Value.Contactors = next, rack.Contactors{Minus: closed, Plus: closed}
		})
	})
	return o.Rack.Command(ctx, c, source)
}

func TestSleepAndWake(t *testing.T) {
	both := []table.Action{table.Sleep, table.Wake}
	for name, c := range map[string]struct {
		allow     []table.Action
		state     rack.State
		meanwhile bool
		want      string
	}{
		"not allowed":          {nil, rack.Connected, false, ""},
		"allowed":              {both, rack.Connected, false, "disconnect sleep wake connect"},
		"only sleep":           {both[:1], rack.Connected, false, "disconnect sleep"},
		"a person had opened":  {both, rack.Standby, false, "sleep wake"},
		"a person came later":  {both, rack.Connected, true, "disconnect sleep wake"},
		"a trip stays watched": {both, rack.Tripped, false, ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := obedient{servetest.NewRack("rack1"), new(1)}
			r.Change(func(s *rack.Snapshot) { s.State = c.state })
			f := startRack(t, "pylontech-hv", r, func(s *Settings) { s.Allow = c.allow })
			f.after(askSleep, 5*time.Second)
			if state := r.Snapshot().State; c.want != "" && state != rack.Asleep {
				t.Errorf("%s: one request leaves the rack %s", name, state)
			}
			f.after(askSleep, 5*time.Second)
			if c.meanwhile {
				f.Observe(&rack.Snapshot{Name: "rack1", Events: []rack.Event{{Kind: rack.Commanded, Source: "ctl from 127.0.0.1"}}})
			}
			f.after(askWake, 5*time.Second)
			f.after(askWake, 5*time.Second)
			if got := strings.ReplaceAll(strings.Join(r.Commands(), " "), " by inverter slcan:memory", ""); got != c.want {
				t.Errorf("%s: the rack got %q, want %q", name, got, c.want)
			}
			if logged := strings.Contains(f.log.String(), "request is ignored"); logged != (len(c.allow) < 2) {
				t.Errorf("%s: the log is %q", name, &f.log)
			}
		})
	}
}

// A rack that waits for the bus would otherwise take it alone, as soon as it wakes.
func TestSleepTakesAWaitingRackOutToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bank := manyRacks{Bank: servetest.NewBank()}
		for _, r := range bank.Members {
			bank.racks = append(bank.racks, obedient{r, new(0)})
		}
		bank.Members[2].Change(func(s *rack.Snapshot) { s.State, s.Alarms = rack.Standby, nil })
		bank.Edit = func(s *rack.BankSnapshot) {
			if s.Members[2].Rack.State == rack.Standby {
				s.Members[2].Out = rack.OutVoltage
			}
		}
		settings := settingsFor("pylontech-hv", "bank1", func(s *Settings) { s.Allow = []table.Action{table.Sleep, table.Wake} })
		f := start(t, settings, Options{Banks: []rack.BankHandle{bank}})
		f.after(askSleep, 5*time.Second)
		f.after(askWake, 5*time.Second)
		for _, r := range bank.Members {
			if got := strings.ReplaceAll(strings.Join(r.Commands(), " "), " by inverter slcan:memory", ""); got != "disconnect sleep wake connect" {
				t.Errorf("%s got %q", r.Name(), got)
			}
		}
	})
}

func TestAWakeThatIsTakenBackClosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := obedient{servetest.NewRack("rack1"), new(0)}
		f := startRack(t, "pylontech-hv", r, func(s *Settings) { s.Allow = []table.Action{table.Sleep, table.Wake} })
		f.after(askSleep, 5*time.Second)
		f.after(askWake, 500*time.Millisecond)
		f.after(askSleep, 5*time.Second)
		f.after(askWake, 5*time.Second)
		got := strings.ReplaceAll(strings.Join(r.Commands(), " "), " by inverter slcan:memory", "")
		if got != "disconnect sleep wake sleep wake connect" {
			t.Errorf("the rack got %q", got)
		}
	})
}

func TestARequestThatLayThroughAStallIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := obedient{servetest.NewRack("rack1"), new(0)}
		f := startRack(t, "pylontech-hv", r, func(s *Settings) { s.Allow = []table.Action{table.Sleep} })
		synctest.Wait()
		f.inbox.Loop.Post(func() { time.Sleep(3 * time.Second) })
		f.after(askSleep, 10*time.Second)
		if got := r.Commands(); got != nil || !strings.Contains(f.log.String(), "request was dropped") {
			t.Errorf("the rack got %q, and the log is %q", got, &f.log)
		}
		f.after(askSleep, 5*time.Second)
		if state := r.Snapshot().State; state != rack.Asleep {
			t.Errorf("a new request leaves the rack %s", state)
		}
	})
}
