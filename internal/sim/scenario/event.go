package scenario

import (
	"maps"
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Event is something that happens to the emulated rack. Its kind says which of the other keys it takes.
type Event struct {
	At    time.Duration             `toml:"at,always" help:"When it begins."`
	Until rack.Maybe[time.Duration] `toml:"until" help:"When it ends; leave it out for a lasting one."`
	Kind  string                    `toml:"kind,required" help:"What happens."`
	Rack  rack.Maybe[int]           `toml:"rack" help:"In a bank, the rack that it happens to; the first by default."`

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
	Ohms       rack.Maybe[float64]       `toml:"ohms"`
	Offset     rack.Maybe[float64]       `toml:"offset"`
	Error      rack.Maybe[float64]       `toml:"error"`
	Which      rack.Maybe[string]        `toml:"which"`
	Pole       rack.Maybe[string]        `toml:"pole"`
	Name       rack.Maybe[string]        `toml:"name"`
	Feedback   rack.Maybe[string]        `toml:"feedback"`
	Over       rack.Maybe[time.Duration] `toml:"over"`
	Delay      rack.Maybe[time.Duration] `toml:"delay"`
	Every      rack.Maybe[time.Duration] `toml:"every"`
	Obey       rack.Maybe[bool]          `toml:"obey"`
	Command    rack.Maybe[string]        `toml:"command"`
	Flag       rack.Maybe[string]        `toml:"flag"`
	By         rack.Maybe[time.Duration] `toml:"by"`
}

func (e *Event) cell() rack.Cell           { return rack.Cell(e.Cell.Value) }
func (e *Event) sensor() rack.Sensor       { return rack.Sensor(e.Sensor.Value) }
func (e *Event) device() rack.Device       { return rack.Device(e.Device.Value) }
func (e *Event) volts() rack.Voltage       { return rack.Of(e.Volts.Value, rack.Volt) }
func (e *Event) amps() rack.Current        { return rack.Of(e.Amps.Value, rack.Ampere) }
func (e *Event) celsius() rack.Temperature { return rack.Of(e.Celsius.Value, rack.Degree) }

// span is the range of a key's number, with both ends.
type span struct{ low, high float64 }

const maxCellVolts, maxBusVolts = 5.5, 2000

// usualRanges are those of the keys that hold a number and name no place. A kind may have its own.
var usualRanges = map[string]span{
	"mux":        {1, 2},
	"channel":    {0, 7},
	"volts":      {0, maxCellVolts},
	"celsius":    {-44, 154},
	"amps":       {-5000, 5000},
	"rate":       {0, 1},
	"loss":       {0, 1},
	"capacity":   {0.1, 2},
	"resistance": {0.1, 20},
	"ohms":       {0, 1000},
	"offset":     {-maxBusVolts, maxBusVolts},
	"error":      {-0.5, 0.5},
}

// usualExamples are values that make a fault show. A kind may have its own.
var usualExamples = map[string]any{
	"mux":        1,
	"channel":    5,
	"channels":   []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20},
	"volts":      3.7,
	"celsius":    65.0,
	"amps":       200.0,
	"rate":       0.001,
	"loss":       0.5,
	"capacity":   0.9,
	"resistance": 1.5,
	"obey":       false,
	"flag":       "FAULT_PWR1.AVDD_OV",
	"by":         "-1h",
}

// placeCounts says, for each key that names a place, how many a rack has.
func placeCounts(t rack.Topology) map[string]int {
	return map[string]int{"cell": t.Cells(), "sensor": t.Sensors(), "device": t.Devices(), "bmu": t.BMUs}
}

// checkDuration refuses a time that is negative or too long.
func checkDuration(key string, given rack.Maybe[time.Duration], longest time.Duration) error {
	if given.Value < 0 || given.Value > longest {
		return rack.BadSetting(key, "%v is out of range; write a time such as \"3s\", up to %v", given.Value, longest)
	}
	return nil
}

// Once reports whether a valid event happens at a moment, and has no end.
func (e *Event) Once() bool { return kindNamed(e.Kind).once }

// NeedsController reports whether a valid event happens to the controller, and not to the hardware.
func (e *Event) NeedsController() bool { return kindNamed(e.Kind).needs == aController }

// Lasts reports whether the event has begun, and not ended, at a time in its scenario.
func (e *Event) Lasts(now time.Duration) bool {
	ended := e.Until.Valid && now >= e.Until.Value
	return now >= e.At && !ended
}

// givenKey is a key that an event has.
type givenKey struct {
	name   string
	number rack.Maybe[float64]
}

// givenKeys returns the event's keys, beyond those that every kind has.
func (e *Event) givenKeys() (given []givenKey) {
	v := reflect.ValueOf(e).Elem()
	for i := range v.NumField() {
		field := v.Type().Field(i)
		common := field.Tag.Get("help") != ""
		if common || v.Field(i).IsZero() {
			continue
		}
		key := givenKey{name: field.Tag.Get("toml")}
		switch value := v.Field(i).Interface().(type) {
		case rack.Maybe[int]:
			key.number = rack.Some(float64(value.Value))
		case rack.Maybe[float64]:
			key.number = value
		}
		given = append(given, key)
	}
	return given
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
	if err := s.checkEventRack(e); err != nil {
		return err
	}
	given := e.givenKeys()
	if err := k.checkKeys(given); err != nil {
		return err
	}
	switch {
	case e.At < 0 || e.At > s.Duration:
		return rack.BadSetting("at", "%v is outside the run, which lasts %v", e.At, s.Duration)
	case e.Until.Valid && e.Until.Value <= e.At:
		return rack.BadSetting("until", "%v is not after at, which is %v", e.Until.Value, e.At)
	}
	if k.check != nil {
		if err := k.check(s, e); err != nil {
			return err
		}
	}
	return k.checkRanges(s, given)
}

func (k *Kind) checkKeys(given []givenKey) error {
	for _, key := range given {
		if !slices.Contains(k.Keys(), key.name) {
			return rack.BadSetting(key.name, "%s has no such key; remove it", k.Name)
		}
	}
	for _, name := range k.required {
		if !slices.ContainsFunc(given, func(key givenKey) bool { return key.name == name }) {
			return rack.BadSetting(name, "%s needs this key; add it", k.Name)
		}
	}
	return nil
}

func (k *Kind) checkRanges(s *Scenario, given []givenKey) error {
	ranges := maps.Clone(usualRanges)
	for key, count := range placeCounts(s.HardwareTopology()) {
		ranges[key] = span{1, float64(count)}
	}
	if k.ranges != nil {
		maps.Copy(ranges, k.ranges(s))
	}
	for _, key := range given {
		x, allowed := key.number.Value, ranges[key.name]
		if key.number.Valid && (x < allowed.low || x > allowed.high || math.IsNaN(x)) {
			return rack.BadSetting(key.name, "%g is out of range; write a number from %g to %g", x, allowed.low, allowed.high)
		}
	}
	return nil
}
