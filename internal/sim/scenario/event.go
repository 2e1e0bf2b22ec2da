package scenario

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/wbms"
)

// Event is something that happens to the emulated rack. Its kind says which of the other keys it takes.
type Event struct {
	At    time.Duration             `toml:"at,always" help:"When it begins."`
	Until rack.Maybe[time.Duration] `toml:"until" help:"When it ends; leave it out for a lasting one."`
	Kind  string                    `toml:"kind,required" help:"What happens."`

	Cell       rack.Maybe[int]           `toml:"cell"`
	Sensor     rack.Maybe[int]           `toml:"sensor"`
	Device     rack.Maybe[int]           `toml:"device"`
	BMU        rack.Maybe[int]           `toml:"bmu"`
	Mux        rack.Maybe[int]           `toml:"mux"`
	Channel    rack.Maybe[int]           `toml:"channel"`
	Channels   []int                     `toml:"channels"`
	Volts      rack.Maybe[float64]       `toml:"volts"`
	Celsius    rack.Maybe[float64]       `toml:"celsius"`
	Amps       rack.Maybe[float64]       `toml:"amps"`
	Rate       rack.Maybe[float64]       `toml:"rate"`
	Loss       rack.Maybe[float64]       `toml:"loss"`
	Capacity   rack.Maybe[float64]       `toml:"capacity"`
	Resistance rack.Maybe[float64]       `toml:"resistance"`
	Obey       rack.Maybe[bool]          `toml:"obey"`
	Command    rack.Maybe[string]        `toml:"command"`
	Flag       rack.Maybe[string]        `toml:"flag"`
	By         rack.Maybe[time.Duration] `toml:"by"`
}

// keys returns the keys that are given, beyond the three that every kind has.
func (e *Event) keys() (keys []string) {
	v := reflect.ValueOf(e).Elem()
	for i := 3; i < v.NumField(); i++ {
		if !v.Field(i).IsZero() {
			keys = append(keys, v.Type().Field(i).Tag.Get("toml"))
		}
	}
	return keys
}

// Once reports whether a valid event happens at a moment, and has no end.
func (e *Event) Once() bool { return kindNamed(e.Kind).once }

// NeedsController reports whether a valid event happens to the controller, and not to the hardware.
func (e *Event) NeedsController() bool { return kindNamed(e.Kind).wants == host }

func or[T any](m rack.Maybe[T], otherwise T) T {
	if m.Valid {
		return m.Value
	}
	return otherwise
}

// CheckEvent says what is wrong with an event in this scenario.
func (s *Scenario) CheckEvent(e *Event) error {
	k := kindNamed(e.Kind)
	if k == nil {
		var names []string
		for _, k := range kinds {
			names = append(names, k.Name)
		}
		return rack.BadSetting("kind", "%q is not a kind of event; %s", e.Kind, suggest.Hint(e.Kind, names))
	}
	if why := k.Impossible(s); why != "" {
		return rack.BadSetting("kind", "%s %s; remove the event", e.Kind, why)
	}
	given, known := e.keys(), strings.Fields(k.needs+" "+k.may)
	for _, key := range given {
		if !slices.Contains(known, key) {
			return rack.BadSetting(key, "%s has no such key; remove it", e.Kind)
		}
	}
	for key := range strings.FieldsSeq(k.needs) {
		if !slices.Contains(given, key) {
			return rack.BadSetting(key, "%s needs this key; add it", e.Kind)
		}
	}
	switch {
	case e.At < 0 || e.At > s.Duration:
		return rack.BadSetting("at", "%v is outside the run, which lasts %v", e.At, s.Duration)
	case e.Until.Valid && e.Until.Value <= e.At:
		return rack.BadSetting("until", "%v is not after at, which is %v", e.Until.Value, e.At)
	case e.Command.Valid && !slices.Contains(rack.Commands(), rack.Command(e.Command.Value)):
		return rack.BadSetting("command", "%q is not a command; use connect, disconnect, reset, recover, unlock, sleep or wake", e.Command.Value)
	case slices.ContainsFunc(e.Channels, func(c int) bool { return c < 0 || c >= wbms.Channels }):
		return rack.BadSetting("channels", "the radio has channels 0 to %d", wbms.Channels-1)
	case e.Kind == "port-delay" && (e.By.Value <= 0 || e.By.Value > 10*time.Second):
		return rack.BadSetting("by", "%v is out of range; write a time such as \"16ms\", up to 10s", e.By.Value)
	case e.BMU.Value == 1 && s.Link == rack.Chain && s.Chain.Base == chain.MonitorBase:
		return rack.BadSetting("bmu", "BMU 1 holds the base, so no cut can lose it; use port-lost")
	case e.Flag.Valid:
		name, bit, _ := strings.Cut(e.Flag.Value, ".")
		r, found := s.MonitorChip().Register(name)
		if found {
			_, found = r.Field(bit)
		}
		if !found || r.Address < 0x0500 || !strings.HasPrefix(r.Name, "FAULT_") {
			return rack.BadSetting("flag", "the %s has no fault bit %q; name one such as FAULT_PWR1.AVDD_OV", s.Chip, e.Flag.Value)
		}
	}
	return s.checkRanges(e)
}

func (s *Scenario) checkRanges(e *Event) error {
	t, firstDevice := s.Topology(), 1.0
	if e.Kind == "chain-break" {
		firstDevice = 0
	}
	whole := func(m rack.Maybe[int]) rack.Maybe[float64] {
		return rack.Maybe[float64]{Value: float64(m.Value), Valid: m.Valid}
	}
	for _, r := range []struct {
		key       string
		value     rack.Maybe[float64]
		low, high float64
	}{
		{"cell", whole(e.Cell), 1, float64(t.Cells())}, {"sensor", whole(e.Sensor), 1, float64(t.Sensors())},
		{"device", whole(e.Device), firstDevice, float64(t.Devices())}, {"bmu", whole(e.BMU), 1, float64(t.BMUs)},
		{"mux", whole(e.Mux), 1, 2}, {"channel", whole(e.Channel), 0, 7},
		{"volts", e.Volts, map[bool]float64{true: -1}[e.Kind == "adc-drift"], 5.5}, {"celsius", e.Celsius, -44, 154}, {"amps", e.Amps, -5000, 5000},
		{"rate", e.Rate, 0, 1}, {"loss", e.Loss, 0, 1}, {"capacity", e.Capacity, 0.1, 2}, {"resistance", e.Resistance, 0.1, 20},
	} {
		if v := r.value.Value; r.value.Valid && (v < r.low || v > r.high || math.IsNaN(v)) {
			return rack.BadSetting(r.key, "%g is out of range; write a number from %g to %g", v, r.low, r.high)
		}
	}
	return nil
}
