package scenario

import (
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
)

// registerLinks are the links on which the host reaches the monitors' registers.
var registerLinks = []rack.LinkKind{rack.Wireless, rack.Chain}

// monitorKinds are faults of the monitor chips, and of the wires and parts around them.
var monitorKinds = []Kind{
	{
		Name: "thermistor-open", Help: "Breaks a thermistor's wire.",
		required: keys("sensor"),
		set:      func(b *Bench, e *Event, on bool) { b.SetWiring(e.sensor(), while(on, emulator.Open)) },
	},
	{
		Name: "thermistor-short", Help: "Shorts a thermistor.",
		required: keys("sensor"),
		set:      func(b *Bench, e *Event, on bool) { b.SetWiring(e.sensor(), while(on, emulator.Shorted)) },
	},
	{
		Name: "mux-stuck", Help: "Sticks a multiplexer at a channel, from 0 to 7.",
		required: keys("device", "mux", "channel"), needs: multiplexers,
		set: func(b *Bench, e *Event, on bool) {
			channel := emulator.NotStuck
			if on {
				channel = e.Channel.Value
			}
			b.StickMux(e.device(), e.Mux.Value, channel)
		},
	},
	{
		Name: "open-wire", Help: "Breaks the sense wire at the top of a cell.",
		required: keys("cell"),
		set: func(b *Bench, e *Event, on bool) {
			chip, channel := b.Input(e.cell())
			chip.SetOpenWire(channel, on)
		},
	},
	{
		Name: "balance-fet-stuck", Help: "Shorts a cell's balancing switch.",
		required: keys("cell"), links: registerLinks,
		set: func(b *Bench, e *Event, on bool) {
			chip, channel := b.Input(e.cell())
			chip.SetStuckFET(channel, on)
		},
	},
	{
		Name: "balance-fet-open", Help: "Makes a cell's balancing switch one that will not close.",
		required: keys("cell"), links: registerLinks,
		set: func(b *Bench, e *Event, on bool) {
			chip, channel := b.Input(e.cell())
			chip.SetDeadFET(channel, on)
		},
	},
	{
		Name: "die-temperature", Help: "Heats a monitor's die, which pauses its balancing above 105 C.",
		required: keys("device", "celsius"), links: registerLinks,
		examples: map[string]any{"celsius": 110.0},
		set: func(b *Bench, e *Event, on bool) {
			b.Chip(e.device()).SetDieTemperature(b.Loop.Now(), while(on, rack.Of(e.Celsius.Value, rack.Degree)))
		},
	},
	{
		Name: "readings-frozen", Help: "Has a monitor go on answering with the results that it last had.",
		required: keys("device"),
		set:      func(b *Bench, e *Event, on bool) { b.Chip(e.device()).FreezeReadings(b.Loop.Now(), on) },
	},
	{
		Name: "sample-spike", Help: "Puts a wrong voltage into one reply, under a good checksum.",
		required: keys("cell", "volts"), once: true,
		set: func(b *Bench, e *Event, _ bool) {
			chip, channel := b.Input(e.cell())
			chip.Spike(channel, e.volts())
		},
	},
	{
		Name: "adc-drift", Help: "Adds an error to one of a cell's two measuring paths.",
		required: keys("cell", "volts"), links: registerLinks,
		ranges:   func(*Scenario) map[string]span { return map[string]span{"volts": {-1, maxCellVolts}} },
		examples: map[string]any{"volts": 0.02},
		set: func(b *Bench, e *Event, on bool) {
			chip, channel := b.Input(e.cell())
			chip.SetDrift(channel, while(on, e.volts()))
		},
	},
	{
		Name: "chip-fault", Help: "Sets one of a monitor's fault bits.",
		required: keys("device", "flag"), links: registerLinks,
		check: checkFaultFlag,
		set: func(b *Bench, e *Event, on bool) {
			_ = b.Chip(e.device()).SetFault(e.Flag.Value, on) // the name has been checked
		},
	},
	{
		Name: "device-reset", Help: "Resets a monitor.",
		required: keys("device"), links: registerLinks, once: true,
		set: func(b *Bench, e *Event, _ bool) { b.Chip(e.device()).Brownout(b.Loop.Now()) },
	},
	{
		Name: "device-shutdown", Help: "Shuts a monitor down.",
		required: keys("device"), links: registerLinks, once: true,
		set: func(b *Bench, e *Event, _ bool) { b.Chip(e.device()).ShutDown(b.Loop.Now()) },
	},
	{
		Name: "setup-drift", Help: "Flips a bit of a monitor's set-up.",
		required: keys("device"), links: registerLinks, once: true,
		set: func(b *Bench, e *Event, _ bool) { b.Chip(e.device()).Upset() },
	},
}

func checkFaultFlag(s *Scenario, e *Event) error {
	// The FAULT_ registers below this address are masks and resets.
	const firstStatusRegister = 0x0500
	name, bit, _ := strings.Cut(e.Flag.Value, ".")
	register, found := s.MonitorChip().Register(name)
	if found {
		_, found = register.Field(bit)
	}
	if !found || register.Address < firstStatusRegister || !strings.HasPrefix(register.Name, "FAULT_") {
		return rack.BadSetting("flag", "the %s has no fault bit %q; name one such as FAULT_PWR1.AVDD_OV", s.Chip, e.Flag.Value)
	}
	return nil
}
