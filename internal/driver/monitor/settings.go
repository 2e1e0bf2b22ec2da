package monitor

import (
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/thermistor"
)

// The kinds of thermistor.
const (
	TMP61Wireless = "tmp61-wireless"
	TMP61Wired    = "tmp61-wired"
	NTC           = "ntc"
)

// Settings says how the monitors are wired and read.
type Settings struct {
	Poll         time.Duration   `toml:"poll" help:"How often the cells are read and the multiplexers stepped; 0s is as fast as the link allows."`
	Diagnostics  time.Duration   `toml:"diagnostics" help:"How often the chips test themselves and their set-up is read back; 0s is never."`
	PartID       rack.Maybe[int] `toml:"part_id,hex" help:"The PARTID that every monitor must have, from the data sheet."`
	DummyLoadPin int             `toml:"dummy_load_pin" help:"On the wireless board's cheaper supply, the GPIO that switches in the upper monitors' dummy loads; 0 for none."`
	Assumed      Assumptions     `toml:"monitor" help:"The monitor chips' waits, levels and codes; rackbms verify says which to change."`
	Thermistors  Thermistors     `toml:"thermistors" help:"The temperature sensors."`
	Comparators  Comparators     `toml:"comparators" help:"The chips' own limits, a backstop to the alarm table. One that is left out is off."`
	BusBars      []rack.BusBar   `toml:"bus_bar" help:"A bus bar among the cell inputs of every BMU."`
}

// Thermistors describes the sensors and their circuit.
type Thermistors struct {
	Kind                   string          `toml:"kind" help:"Either tmp61-wireless or tmp61-wired, for the polynomial of that board's guide, or ntc."`
	Count                  int             `toml:"count" help:"Sensors on each monitor: up to 14 through its multiplexers, or up to 8 on a bq79616."`
	Direct                 int             `toml:"direct" help:"Further sensors on each monitor, on GPIO3 to 6 and then 1 and 2; they are numbered after all the others."`
	Nominal                rack.Resistance `toml:"nominal" help:"An NTC's resistance at 25 C."`
	Beta                   float64         `toml:"beta" help:"An NTC's beta value, in kelvins."`
	PullUp                 rack.Resistance `toml:"pull_up" help:"The resistor above each sensor."`
	Reference              rack.Resistance `toml:"reference" help:"The fixed resistor on each multiplexer."`
	ReferenceChannel       int             `toml:"reference_channel" help:"The channel, from 0, that has it: 2 on the wireless board and 3 on the wired one."`
	SecondReferenceChannel rack.Maybe[int] `toml:"second_reference_channel" help:"That channel on GPIO8's multiplexer, if it is another."`
	Order                  []int           `toml:"order" help:"Which of a monitor's sensors each multiplexed input has: GPIO7's channels upward, without the reference, and then GPIO8's. By default they run from 1."`
	Settle                 time.Duration   `toml:"settle" help:"How long a multiplexer's output takes to settle."`
	Offsets                []Offset        `toml:"offset,long" help:"A correction for one sensor."`
}

// Offset corrects one sensor.
type Offset struct {
	Sensor rack.Sensor      `toml:"sensor,required" help:"The sensor's number in the rack."`
	Add    rack.Temperature `toml:"add,required" help:"What to add to its readings."`
}

// Comparators holds the thresholds of the chips' own comparators.
type Comparators struct {
	Over     rack.Maybe[rack.Voltage]     `toml:"overvoltage" help:"On a bq79616: rounded up to a level that the chip has."`
	Under    rack.Maybe[rack.Voltage]     `toml:"undervoltage" help:"On a bq79616: rounded down."`
	Hot      rack.Maybe[rack.Temperature] `toml:"overtemperature" help:"On a bq79616 with NTCs: rounded up."`
	Cold     rack.Maybe[rack.Temperature] `toml:"undertemperature" help:"On a bq79616 with NTCs: rounded down."`
	OVCode   rack.Maybe[int]              `toml:"ov_code,hex" help:"On the other chips: OV_THRESH, from your data sheet."`
	UVCode   rack.Maybe[int]              `toml:"uv_code,hex" help:"On the other chips: UV_THRESH, from your data sheet."`
	OTUTCode rack.Maybe[int]              `toml:"otut_code,hex" help:"On the other chips: OTUT_THRESH, from your data sheet; only without multiplexed sensors."`
}

func (c Comparators) watchesCells() bool { return c.Over.Valid || c.OVCode.Valid }

func (c Comparators) watchesPins() bool { return c.Hot.Valid || c.OTUTCode.Valid }

// DefaultSettings suits TI's board for a link, or an evaluation board for a chip without multiplexers.
func DefaultSettings(kind rack.LinkKind, chip *bq.Chip) Settings {
	t := Thermistors{
		Kind: TMP61Wired, Count: muxes * muxSensors, Nominal: 10_000 * rack.Ohm, Beta: 3435, PullUp: 10_000 * rack.Ohm,
		Reference: 1000 * rack.Ohm, ReferenceChannel: 3, Settle: 9 * time.Millisecond,
	}
	switch {
	case !chip.Multiplexed:
		t.Kind, t.Count = NTC, chip.GPIOs
	case kind == rack.Wireless:
		t.Kind, t.ReferenceChannel = TMP61Wireless, 2
	}
	return Settings{Poll: 50 * time.Millisecond, Diagnostics: 4 * time.Second, Thermistors: t, Assumed: defaultAssumptions(chip)}
}

func isByte(n int) bool { return n >= 0 && n <= 0xFF }

func ohms(r rack.Resistance) thermistor.Ohms { return thermistor.Ohms(rack.In(r, rack.Ohm)) }

// Curve returns the sensors' curve.
func (t Thermistors) Curve() (thermistor.Curve, error) {
	switch t.Kind {
	case TMP61Wireless:
		return thermistor.TMP61Wireless(), nil
	case TMP61Wired:
		return thermistor.TMP61Wired(), nil
	case NTC:
		return thermistor.NTC(ohms(t.Nominal), t.Beta)
	}
	return nil, fmt.Errorf("%q is not a kind of thermistor; use tmp61-wireless, tmp61-wired or ntc", t.Kind)
}

// Check names the first setting that is wrong for a chip and a shape.
func (s Settings) Check(chip *bq.Chip, t rack.Topology) error {
	switch pin := s.DummyLoadPin; {
	case s.Poll < 0 || s.Poll > 10*time.Second:
		return rack.BadSetting("poll", "%v is out of range; write a time from 0s to 10s", s.Poll)
	case s.Diagnostics != 0 && s.Diagnostics < time.Second:
		return rack.BadSetting("diagnostics", "%v is too short; allow at least 1s, or write 0s for never", s.Diagnostics)
	case s.PartID.Valid && !isByte(s.PartID.Value):
		return rack.BadSetting("part_id", "it is one byte, from 0x00 to 0xFF")
	case pin < 0 || pin > chip.GPIOs || chip.Multiplexed && pin >= firstMuxPin:
		return rack.BadSetting("dummy_load_pin", "GPIO%d is not free for that; use one that has no multiplexer", pin)
	case pin != 0 && s.Thermistors.onPin(chip, pin) != 0:
		return rack.BadSetting("dummy_load_pin", "GPIO%d has a thermistor; use another, or fewer thermistors", pin)
	}
	if err := s.Thermistors.check(chip, t); err != nil {
		return err
	}
	if err := s.Assumed.check(profileOf(chip)); err != nil {
		return err
	}
	if err := s.checkBusBars(chip, t); err != nil {
		return err
	}
	_, err := profileOf(chip).thresholds(s)
	return err
}

// onPin returns which of a monitor's thermistors, from 1, is wired straight to a GPIO, or 0.
func (t Thermistors) onPin(chip *bq.Chip, pin int) int {
	if !chip.Multiplexed {
		if pin > t.Count {
			return 0
		}
		return pin
	}
	n := (pin-firstDirectPin+directPins)%directPins + 1
	if pin >= firstMuxPin || n > t.Direct {
		return 0
	}
	return t.Count + n
}

// ReferenceOf returns the channel of the reference resistor on a multiplexer, counted from 0.
func (t *Thermistors) ReferenceOf(mux int) int {
	if mux == 1 && t.SecondReferenceChannel.Valid {
		return t.SecondReferenceChannel.Value
	}
	return t.ReferenceChannel
}

// behind returns which of a monitor's sensors is on a multiplexed input. Both count from 1.
func (t *Thermistors) behind(input int) int {
	if input > len(t.Order) {
		return input
	}
	return t.Order[input-1]
}

func (t Thermistors) check(chip *bq.Chip, shape rack.Topology) error {
	most, mostDirect := muxes*muxSensors, directPins
	if !chip.Multiplexed {
		most, mostDirect = chip.GPIOs, 0
	}
	curve, err := t.Curve()
	switch {
	case err != nil:
		return rack.BadSetting("thermistors.kind", "%v", err)
	case t.Count < 0 || t.Count > most:
		return rack.BadSetting("thermistors.count", "a %s takes 0 to %d, not %d", chip.Name, most, t.Count)
	case t.Direct < 0 || t.Direct > mostDirect:
		return rack.BadSetting("thermistors.direct", "a %s takes 0 to %d, not %d", chip.Name, mostDirect, t.Direct)
	case t.PullUp < 100*rack.Ohm:
		return rack.BadSetting("thermistors.pull_up", "%v is too low; TI's boards have 10 kOhm", t.PullUp)
	case t.ReferenceChannel < 0 || t.ReferenceChannel >= muxSteps:
		return rack.BadSetting("thermistors.reference_channel", "a multiplexer has channels 0 to 7, not %d", t.ReferenceChannel)
	case t.ReferenceOf(1) < 0 || t.ReferenceOf(1) >= muxSteps:
		return rack.BadSetting("thermistors.second_reference_channel", "a multiplexer has channels 0 to 7, not %d", t.ReferenceOf(1))
	case t.Settle < 0 || t.Settle > 100*time.Millisecond:
		return rack.BadSetting("thermistors.settle", "%v is out of range; TI's boards need 9ms", t.Settle)
	}
	celsius, err := curve.Temperature(ohms(t.Reference))
	likeASensor := err == nil || t.Reference <= 0
	if chip.Multiplexed && t.Count > 0 && likeASensor {
		return rack.BadSetting("thermistors.reference", "%v could be taken for a sensor at %.0f C; it must lie outside the sensors' range",
			t.Reference, celsius)
	}
	for i, n := range slices.Sorted(slices.Values(t.Order)) {
		if n != i+1 || len(t.Order) != t.Count || !chip.Multiplexed {
			return rack.BadSetting("thermistors.order", "it must hold each of the %d multiplexed sensors once, or be left out", t.Count)
		}
	}
	for i, o := range t.Offsets {
		switch key := fmt.Sprintf("thermistors.offset[%d]", i+1); {
		case o.Sensor < 1 || int(o.Sensor) > shape.Sensors():
			return rack.BadSetting(key+".sensor", "the rack has sensors 1 to %d, not %d", shape.Sensors(), o.Sensor)
		case max(o.Add, -o.Add) > 10*rack.Degree:
			return rack.BadSetting(key+".add", "%v is more than a working sensor can be off; keep within 10 C", o.Add)
		}
	}
	return nil
}
