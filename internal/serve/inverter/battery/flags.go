package battery

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

// Flag is a condition that a table can name.
type Flag struct {
	Name, Help string
	Of         func(*Battery) bool
}

var flags = []Flag{
	{"may-charge", "The charge limit is above zero", func(b *Battery) bool { return b.Limits.Charge.Current > 0 }},
	{"may-discharge", "The discharge limit is above zero", func(b *Battery) bool { return b.Limits.Discharge.Current > 0 }},
	{"no-charge", "The charge limit is zero", func(b *Battery) bool { return b.Limits.Charge.Current <= 0 }},
	{"no-discharge", "The discharge limit is zero", func(b *Battery) bool { return b.Limits.Discharge.Current <= 0 }},
	{"stopped", "Both limits are zero", func(b *Battery) bool { return b.Limits.Charge.Current <= 0 && b.Limits.Discharge.Current <= 0 }},
	{"needs-charge", "An empty rack is being recovered, and may be charged", (*Battery).needsCharge},
	{"charging", "On the bus, with more than C/200 flowing in", (*Battery).charging},
	{"discharging", "On the bus, with more than C/200 flowing out", (*Battery).discharging},
	{"idle", "On the bus, and neither", func(b *Battery) bool { return onBus(b.State) && !b.charging() && !b.discharging() }},
	{"off-bus", "Neither connected nor recovering", func(b *Battery) bool { return !onBus(b.State) }},
	{"minus-closed", "By the contactor's feedback", func(b *Battery) bool { return b.Closed.Minus }},
	{"plus-closed", "By the contactor's feedback", func(b *Battery) bool { return b.Closed.Plus }},
	{"precharge-closed", "By the contactor's feedback", func(b *Battery) bool { return b.Closed.Precharge }},
	{"fan-on", "In any rack", func(b *Battery) bool { return b.Fan == rack.Some(true) }},
	{"heater-on", "In any rack", func(b *Battery) bool { return b.Heater == rack.Some(true) }},
	{"main-closed", "Both minus and plus are closed", func(b *Battery) bool { return b.Closed.Minus && b.Closed.Plus }},
}

// Flags that stand for alarms, beside the alarms' own codes.
const (
	anyAlarm             = "any-alarm"
	otherAlarm           = "other-alarm"
	chargeOvercurrent    = "charge-overcurrent"
	dischargeOvercurrent = "discharge-overcurrent"
	// inputPrefix is followed by a safety input's name.
	inputPrefix = "input:"
)

// Flags returns every flag but the states and the alarm codes, which are flags too. Those for alarms have no function.
func Flags() []Flag {
	return append(slices.Clone(flags),
		Flag{Name: chargeOvercurrent, Help: "The alarm overcurrent, while charging"},
		Flag{Name: dischargeOvercurrent, Help: "The alarm overcurrent, while discharging"},
		Flag{Name: inputPrefix + "NAME", Help: "The alarm input-active, for the safety input of that name"},
		Flag{Name: anyAlarm, Help: "Any alarm of the field's level"},
		Flag{Name: otherAlarm, Help: "An alarm that no field of the same level names"},
	)
}

func (b *Battery) needsCharge() bool {
	return b.State == rack.Recovering && b.Limits.Charge.Current > 0
}

func (b *Battery) restCurrent() rack.Current {
	return rack.Of(rack.In(b.Rating.Capacity, rack.AmpereHour)/200, rack.Ampere)
}

func (b *Battery) charging() bool {
	return onBus(b.State) && b.Current.Valid && b.Current.Value > b.restCurrent()
}

func (b *Battery) discharging() bool {
	return onBus(b.State) && b.Current.Valid && b.Current.Value < -b.restCurrent()
}

// levels gives the range of alarm levels that each word stands for.
var levels = map[string]struct{ lowest, highest rack.Level }{
	"any":     {rack.Notify, rack.Lockout},
	"warning": {rack.Notify, rack.Derate},
	"notify":  {rack.Notify, rack.Notify},
	"derate":  {rack.Derate, rack.Derate},
	"trip":    {rack.Trip, rack.Lockout},
	"lockout": {rack.Lockout, rack.Lockout},
}

// CheckLevel says what is wrong with the word for a field's level.
func CheckLevel(level string) error {
	if _, ok := levels[level]; !ok {
		return fmt.Errorf("%q is not a level; %s", level, suggest.Hint(level, slices.Sorted(maps.Keys(levels))))
	}
	return nil
}

// Conditions compiles the flags of one protocol. It notes the alarms that
// they name, so that "other-alarm" can stand for all the rest.
type Conditions struct{ named map[namedAlarm]bool }

type namedAlarm struct {
	level, flag string
}

// Compile returns the test for one flag, or for any of several that are joined by "|".
func (c *Conditions) Compile(text, level string) (func(*Battery) bool, error) {
	var tests []func(*Battery) bool
	for name := range strings.SplitSeq(text, "|") {
		test, err := c.compileOne(strings.TrimSpace(name), level)
		if err != nil {
			return nil, err
		}
		tests = append(tests, test)
	}
	return func(b *Battery) bool {
		return slices.ContainsFunc(tests, func(test func(*Battery) bool) bool { return test(b) })
	}, nil
}

func (c *Conditions) compileOne(name, level string) (func(*Battery) bool, error) {
	if i := slices.IndexFunc(flags, func(f Flag) bool { return f.Name == name }); i >= 0 {
		return flags[i].Of, nil
	}
	if slices.Contains(rack.States(), rack.State(name)) {
		return func(b *Battery) bool { return b.State == rack.State(name) }, nil
	}
	if !strings.HasPrefix(name, inputPrefix) && !slices.Contains(flagNames(), name) {
		return nil, unknownName("flag", name, flagNames())
	}
	if c.named == nil {
		c.named = map[namedAlarm]bool{}
	}
	c.named[namedAlarm{level, name}] = true
	wanted := levels[level]
	return func(b *Battery) bool {
		for i := range b.Alarms {
			a := &b.Alarms[i]
			if a.Level >= wanted.lowest && a.Level <= wanted.highest && c.matches(a, name, level) {
				return true
			}
		}
		return false
	}, nil
}

func (c *Conditions) matches(a *rack.Alarm, flag, level string) bool {
	// Some alarms have a narrower name too.
	code, narrow := string(a.Code), string(a.Code)
	switch {
	case a.Code == rack.Overcurrent && a.Value < 0:
		narrow = dischargeOvercurrent
	case a.Code == rack.Overcurrent:
		narrow = chargeOvercurrent
	case a.Code == rack.InputActive:
		narrow = inputPrefix + a.Name
	}
	if flag == otherAlarm {
		return !c.named[namedAlarm{level, code}] && !c.named[namedAlarm{level, narrow}]
	}
	return flag == anyAlarm || flag == code || flag == narrow
}

var flagNames = sync.OnceValue(func() (names []string) {
	for _, f := range Flags() {
		names = append(names, f.Name)
	}
	for _, s := range rack.States() {
		names = append(names, string(s))
	}
	for _, t := range rack.AlarmTypes() {
		names = append(names, string(t.Code))
	}
	return names
})
