package scenario

import (
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
	"github.com/rackbms/rackbms/wbms"
)

// Kind is a kind of event.
type Kind struct {
	Name, Help string
	// needs and may list its keys. only names the links that can express it, if not all can.
	needs, may, only string
	once             bool
	// wants is something beyond a link that the rack must have.
	wants part
	// set starts the event, or ends it.
	set func(h *Bench, e *Event, on bool)
}

type part int

const (
	anything part = iota
	multiplexers
	switchgear
	modelledCells
	host
)

// Keys returns the keys that the kind takes.
func (k *Kind) Keys() []string { return strings.Fields(k.needs + " " + k.may) }

// Impossible says why a scenario's rack cannot express the kind, or is empty.
func (k *Kind) Impossible(s *Scenario) string {
	switch {
	case k.only != "" && !slices.Contains(strings.Fields(k.only), string(s.Link)):
		return "cannot happen on the " + string(s.Link) + " link, only on " + strings.ReplaceAll(k.only, " ", " and ")
	case k.wants == multiplexers && (!s.MonitorChip().Multiplexed || s.Thermistors.Count == 0):
		return "needs multiplexers, and this rack has none"
	case k.wants == switchgear && s.Hardware.MonitorOnly:
		return "needs the current sensor and the contactors, and this rack is only monitored"
	case k.wants == modelledCells && s.Replay != "":
		return "cannot change a replayed log"
	}
	return ""
}

// Kinds returns every kind of event.
func Kinds() []Kind { return kinds }

func kindNamed(name string) *Kind {
	if i := slices.IndexFunc(kinds, func(k Kind) bool { return k.Name == name }); i >= 0 {
		return &kinds[i]
	}
	return nil
}

// when returns a value while an event lasts, and the zero value afterwards.
func when[T any](on bool, value T) (zero T) {
	if on {
		return value
	}
	return zero
}

func (e *Event) cell() rack.Cell     { return rack.Cell(e.Cell.Value) }
func (e *Event) sensor() rack.Sensor { return rack.Sensor(e.Sensor.Value) }
func (e *Event) device() rack.Device { return rack.Device(e.Device.Value) }
func (e *Event) volts() rack.Voltage { return rack.Of(e.Volts.Value, rack.Volt) }
func (e *Event) amps() rack.Current  { return rack.Of(e.Amps.Value, rack.Ampere) }

const registers = "wireless chain"

var kinds = []Kind{
	{Name: "cell-voltage", Help: "Holds a cell at a voltage.", needs: "cell volts", set: func(h *Bench, e *Event, on bool) {
		h.ForceVoltage(e.cell(), when(on, rack.Some(e.volts())))
	}},
	{Name: "temperature", Help: "Holds a sensor at a temperature.", needs: "sensor celsius", set: func(h *Bench, e *Event, on bool) {
		h.ForceTemperature(e.sensor(), when(on, rack.Some(rack.Of(e.Celsius.Value, rack.Degree))))
	}},
	{Name: "thermistor-open", Help: "Breaks a thermistor's wire.", needs: "sensor", set: func(h *Bench, e *Event, on bool) {
		h.SetWiring(e.sensor(), when(on, emulator.Open))
	}},
	{Name: "thermistor-short", Help: "Shorts a thermistor.", needs: "sensor", set: func(h *Bench, e *Event, on bool) {
		h.SetWiring(e.sensor(), when(on, emulator.Shorted))
	}},
	{
		Name: "mux-stuck", Help: "Sticks a multiplexer at a channel, from 0 to 7.", needs: "device mux channel", wants: multiplexers,
		set: func(h *Bench, e *Event, on bool) { h.StickMux(e.device(), e.Mux.Value, when(on, e.Channel.Value+1)-1) },
	},
	{Name: "open-wire", Help: "Breaks the sense wire at the top of a cell.", needs: "cell", set: func(h *Bench, e *Event, on bool) {
		chip, channel := h.Input(e.cell())
		chip.SetOpenWire(channel, on)
	}},
	{Name: "balance-fet-stuck", Help: "Shorts a cell's balancing switch.", needs: "cell", only: registers, set: func(h *Bench, e *Event, on bool) {
		chip, channel := h.Input(e.cell())
		chip.SetStuckFET(channel, on)
	}},
	{Name: "adc-drift", Help: "Adds an error to one of a cell's two measuring paths.", needs: "cell volts", only: registers, set: func(h *Bench, e *Event, on bool) {
		chip, channel := h.Input(e.cell())
		chip.SetDrift(channel, when(on, e.volts()))
	}},
	{Name: "chip-fault", Help: "Sets one of a monitor's fault bits.", needs: "device flag", only: registers, set: func(h *Bench, e *Event, on bool) {
		_ = h.Chip(e.device()).SetFault(e.Flag.Value, on) // the name has been checked
	}},
	{Name: "device-reset", Help: "Resets a monitor.", needs: "device", only: registers, once: true, set: func(h *Bench, e *Event, _ bool) {
		h.Chip(e.device()).Brownout(h.Loop.Now())
	}},
	{Name: "device-shutdown", Help: "Shuts a monitor down.", needs: "device", only: registers, once: true, set: func(h *Bench, e *Event, _ bool) {
		h.Chip(e.device()).ShutDown(h.Loop.Now())
	}},
	{Name: "setup-drift", Help: "Flips a bit of a monitor's set-up.", needs: "device", only: registers, once: true, set: func(h *Bench, e *Event, _ bool) {
		h.Chip(e.device()).Upset()
	}},
	{Name: "bmu-lost", Help: "Takes a BMU out of reach.", needs: "bmu", set: func(h *Bench, e *Event, on bool) {
		h.SetBMULost(rack.BMU(e.BMU.Value), on)
	}},
	{Name: "chain-break", Help: "Cuts the ring above a device, or above the bridge with 0.", needs: "device", only: "chain", set: func(h *Bench, e *Event, on bool) {
		h.SetCut(e.device(), on)
	}},
	{Name: "port-lost", Help: "Unplugs the link's port.", set: func(h *Bench, _ *Event, on bool) { h.Line().SetLost(on) }},
	{Name: "port-delay", Help: "Holds back what the link's port receives, and passes it on in bursts.", needs: "by", set: func(h *Bench, e *Event, on bool) {
		h.Line().SetLatency(when(on, e.By.Value))
	}},
	{Name: "host-stall", Help: "Halts the controller's work on the link.", wants: host, set: func(h *Bench, _ *Event, on bool) {
		h.stalled = on
		h.resumed.Fire()
	}},
	{Name: "line-noise", Help: "Corrupts a share of the link's bytes.", needs: "rate", set: func(h *Bench, e *Event, on bool) {
		h.SetNoise(when(on, e.Rate.Value))
	}},
	{
		Name: "interference", Help: "Loses a share of the packets on some radio channels, or on all.", needs: "loss", may: "channels", only: "wireless",
		set: func(h *Bench, e *Event, on bool) {
			channels := e.Channels
			if channels == nil {
				channels = wbms.DenyList(0).Hops()
			}
			h.Radio().SetInterference(channels, when(on, e.Loss.Value))
		},
	},
	{Name: "repeated-replies", Help: "Delivers a share of the radio's replies twice.", needs: "rate", only: "wireless", set: func(h *Bench, e *Event, on bool) {
		h.Radio().SetRepeats(when(on, e.Rate.Value))
	}},
	{
		Name: "load", Help: "Sets the inverter's current, positive when charging.", needs: "amps", may: "obey", wants: modelledCells,
		set: func(h *Bench, e *Event, on bool) { h.setLoad(when(on, e.amps()), or(e.Obey, true) || !on, false) },
	},
	{
		Name: "cycle", Help: "Charges and discharges in turn, within the limits.", needs: "amps", wants: modelledCells,
		set: func(h *Bench, e *Event, on bool) { h.setLoad(when(on, e.amps()), true, on) },
	},
	{
		Name: "cell-degraded", Help: "Scales a cell's capacity and resistance, and makes it leak.", needs: "cell", may: "capacity resistance amps", wants: modelledCells,
		set: func(h *Bench, e *Event, on bool) {
			h.Model().Degrade(e.cell(), or(when(on, e.Capacity), 1), or(when(on, e.Resistance), 1), when(on, e.amps()))
		},
	},
	{Name: "current-sensor-lost", Help: "Silences the current sensor.", wants: switchgear, set: func(h *Bench, _ *Event, on bool) {
		h.Plant().SetSensorLost(on)
	}},
	{Name: "current-offset", Help: "Adds an error to the current sensor.", needs: "amps", wants: switchgear, set: func(h *Bench, e *Event, on bool) {
		h.Plant().SetSensorOffset(when(on, e.amps()))
	}},
	{Name: "contactor-welded", Help: "Welds the plus contactor, which shows at the next opening.", wants: switchgear, set: func(h *Bench, _ *Event, on bool) {
		h.Plant().SetWelded(rack.Contactors{Plus: on})
	}},
	{Name: "contactors-lost", Help: "Cuts the cable to the I/O module.", wants: switchgear, set: func(h *Bench, _ *Event, on bool) {
		h.Plant().SetModuleLost(on)
	}},
	{Name: "interlock-open", Help: "Breaks the interlock loop.", wants: switchgear, set: func(h *Bench, _ *Event, on bool) {
		h.Plant().SetInterlockOpen(on)
	}},
	{Name: "precharge-failing", Help: "Loads the DC link, so that no precharge lifts it.", wants: switchgear, set: func(h *Bench, _ *Event, on bool) {
		h.Plant().SetPrechargeFailing(on)
	}},
	{Name: "command", Help: "Sends the controller a command.", needs: "command", once: true, wants: host, set: func(h *Bench, e *Event, _ bool) {
		h.command(rack.Command(e.Command.Value))
	}},
	{Name: "clock-step", Help: "Moves the wall clock.", needs: "by", once: true, wants: host, set: func(h *Bench, e *Event, _ bool) {
		h.Loop.StepWall(e.By.Value)
	}},
}
