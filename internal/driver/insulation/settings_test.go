package insulation

import (
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestAWrongSettingIsNamed(t *testing.T) {
	for _, c := range []struct {
		kind         string
		poll, settle time.Duration
		key          string
	}{
		{"", 2 * time.Second, 0, ""},
		{iso425, time.Minute, 10 * time.Minute, ""},
		{"acme", 2 * time.Second, 0, "kind:"},
		{"", time.Second, 0, "poll:"},
		{"", 61 * time.Second, 0, "poll:"},
		{"", 2 * time.Second, -time.Second, "settle:"},
		{"", 2 * time.Second, 11 * time.Minute, "settle:"},
	} {
		s := DefaultSettings()
		s.Kind, s.Poll, s.Settle = c.kind, c.poll, c.settle
		if err := s.Validate(); (err == nil) != (c.key == "") || err != nil && !strings.HasPrefix(err.Error(), c.key) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestAMonitorStandsByIfItStopsOrHasARelay(t *testing.T) {
	for s, want := range map[Settings]bool{{}: false, {ConnectCoil: rack.Some(4)}: true, {Kind: iso425}: true} {
		if s.CanStandBy() != want {
			t.Errorf("%+v: want %v", s, want)
		}
	}
}

// relay is an output that may be stuck open.
type relay struct{ set, stuck bool }

func (r *relay) Set(on bool) { r.set = on }
func (r *relay) On() bool    { return r.set && !r.stuck }

func TestAMonitorBehindARelayIsBelievedOnlyOnceThatHasBeenClosedToSettle(t *testing.T) {
	r, s, output := newRig(t), DefaultSettings(), &relay{stuck: true}
	s.Port = "COM4"
	r.Monitor = Start(r.loop, r.twin(defaultKind, sound()).Line().Opener(s.Baud), s, output, r.readings)
	if r.loop.RunFor(time.Minute); !output.set || r.shows() != "unknown" {
		t.Fatalf("behind an open relay, which is asked to close (%v), it shows %q", output.set, r.shows())
	}
	output.stuck = false
	if r.loop.RunFor(s.Settle - time.Second); r.shows() != "unknown" {
		t.Errorf("while it settles it shows %q", r.shows())
	}
	if r.loop.RunFor(3 * s.Poll); !strings.Contains(r.shows(), "Ohm") {
		t.Errorf("once settled it shows %q", r.shows())
	}
	if r.SetTurn(false); output.set {
		t.Error("out of its turn it stays connected")
	}
}
