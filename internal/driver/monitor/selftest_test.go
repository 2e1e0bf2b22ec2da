package monitor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
)

// heldWire is told from a fault of the FETs beside it only by a bq79616.
const heldWire = "an open wire whose input holds"

// The second monitor begins with cell 12, so its input 4 is cell 15.
var chipFaults = map[string]struct {
	set          func(c *chip.Chip, on bool)
	fault, cells string
}{
	"an open wire": {func(c *chip.Chip, on bool) { c.SetOpenWire(4, on) }, "open-wire c15", "c15? c16?"},
	"the top wire": {func(c *chip.Chip, on bool) { c.SetOpenWire(9, on) }, "open-wire c20", "c20?"},
	heldWire:       {func(c *chip.Chip, on bool) { c.SetHeldWire(4, on) }, "open-wire c15", "c15? c16?"},
	"a stuck FET":  {func(c *chip.Chip, on bool) { c.SetStuckFET(4, on) }, "balance-fault c15", "c14? c15? c16?"},
	"a drifting input": {
		func(c *chip.Chip, on bool) { c.SetDrift(4, map[bool]rack.Voltage{true: 150 * mV}[on]) }, "adc-fault c15", "c15?",
	},
}

func TestAFaultIsFoundPlacedAndCleared(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		for name, c := range chipFaults {
			if b != evaluation && name == heldWire {
				continue
			}
			r := running(t, b)
			c.set(r.hardware.Chip(2), true)
			r.raises(c.fault, 6*sec)
			r.run(sec)
			r.want(name, r.faults()+": "+r.wrong(), c.fault+": "+c.cells)
			c.set(r.hardware.Chip(2), false)
			r.await(name+" mended", 8*sec, r.allRight)
		}
	}
}

func TestTheFirstSelfTestEndsOnlyOnceItsFaultStands(t *testing.T) {
	for _, b := range registers {
		for name, c := range chipFaults {
			if b != evaluation && name == heldWire {
				continue
			}
			r := newRig(t, b)
			c.set(r.hardware.Chip(2), true)
			r.await("tested", 4*sec, func() bool { return r.Readings.SelfTested })
			r.want(name, r.faults(), c.fault)
		}
	}
}

func TestAnOpenWireShowsWithinTwoPollsAndItsCellsNever(t *testing.T) {
	for _, b := range []board{wired, onCAN} {
		r := running(t, b)
		r.hardware.Chip(1).SetOpenWire(6, true)
		r.await("open-wire", 300*ms, func() bool {
			r.want("whether a reading is untrue", strings.Contains(r.wrong(), "!"), false)
			return r.faults() == "open-wire c6"
		})
	}
}

func TestAnOpenWireAtABusBarIsPlacedAtTheCellBelow(t *testing.T) {
	r := running(t, wired, bars(rack.BusBar{Monitor: 1, Channel: 4}))
	r.hardware.Chip(1).SetOpenWire(4, true)
	r.raises("open-wire c3", sec)
}

func TestAnEmptyCellIsNoOpenWire(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		r := running(t, b)
		r.hardware.ForceVoltage(5, rack.Some(1500*mV))
		r.run(6 * sec)
		r.want("the faults and readings", r.faults()+r.wrong(), "c5!")
	}
}

func TestAFETThatDoesNotCloseIsFoundButItsCellIsStillRead(t *testing.T) {
	r := running(t, evaluation, func(r *rig) { r.settings.Assumed.FETTest = 6 * sec })
	r.run(sec)
	r.hardware.Chip(2).SetDeadFET(4, true)
	r.staysRight("until the FETs' turn", 4*sec)
	r.raises("balance-fault c15", 5*sec)
	r.detailHas("does not close")
	r.want("the readings", r.wrong(), "")
	r.hardware.Chip(2).SetDeadFET(4, false)
	r.raises("", 6*sec)
}

func TestAChipsOwnFaultIsGivenByNameWhileItLasts(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		r := running(t, b)
		r.must(r.hardware.Chip(3).SetFault("FAULT_PWR1.AVDD_OV", true))
		r.raises("chip-fault d3", 4*sec)
		r.detailHas("the chip reports FAULT_PWR1.AVDD_OV")
		r.must(r.hardware.Chip(3).SetFault("FAULT_PWR1.AVDD_OV", false))
		r.raises("", 8*sec)
	}
}

func TestSelfTestsThatNeverFinishAreAFault(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		r := running(t, b)
		r.tap.hears = func(reply *link.Reply) bool {
			if register, _ := b.chip.At(reply.Register); reply.Device == 2 && strings.HasPrefix(register.Name, "ADC_STAT") ||
				reply.Device == 2 && strings.HasPrefix(register.Name, "DIAG_STAT") && len(reply.Data) == 1 {
				clear(reply.Data)
			}
			return true
		}
		r.raises("chip-fault d2", 10*sec)
		r.detailHas("self-tests do not finish")
		r.tap.hears = nil
		r.raises("", 6*sec)
	}
}

func TestTheChipsComparatorsCountOnceTheyAreConfirmed(t *testing.T) {
	limits := func(r *rig) {
		c := &r.settings.Comparators
		c.Over, c.Under, c.Hot, c.Cold = rack.Some(3650*mV), rack.Some(2520*mV), rack.Some(60*deg), rack.Some(0*deg)
		r.settings.BusBars = []rack.BusBar{{Monitor: 1, Channel: 2}}
	}
	for fault, c := range map[string]struct{ inside, beyond func(*rig) }{
		"c15": {cellAt(15, 3645), cellAt(15, 3660)},
		"c3":  {cellAt(3, 2505), cellAt(3, 2490)},
		"s11": {sensorAt(11, 60), sensorAt(11, 66)},
		"s20": {sensorAt(20, 0), sensorAt(20, -5)},
	} {
		r := running(t, evaluation, limits)
		c.inside(r)
		r.run(3 * sec)
		r.want("inside the limit", r.faults(), "")
		c.beyond(r)
		r.run(100 * ms)
		c.inside(r)
		for range 30 {
			r.run(100 * ms)
			r.want("after a glitch", r.faults(), "")
		}
		c.beyond(r)
		r.raises("chip-comparator "+fault, 5*sec)
		cellAt(15, 3300)(r)
		cellAt(3, 3300)(r)
		sensorAt(11, 25)(r)
		sensorAt(20, 25)(r)
		r.raises("", 6*sec)
	}
}

func cellAt(c rack.Cell, millivolts rack.Voltage) func(*rig) {
	return func(r *rig) { r.hardware.ForceVoltage(c, rack.Some(millivolts*mV)) }
}

func sensorAt(s rack.Sensor, celsius rack.Temperature) func(*rig) {
	return func(r *rig) { r.hardware.ForceTemperature(s, rack.Some(celsius*deg)) }
}

func TestRoundsOfSelfTestsKeepToTheirPeriod(t *testing.T) {
	for _, b := range []board{wired, evaluation} {
		r := running(t, b, func(r *rig) { r.settings.Diagnostics = 10 * sec })
		r.run(5 * sec)
		r.hardware.Chip(1).SetDrift(3, 150*mV)
		r.run(4 * sec)
		r.want("the faults between two rounds", r.faults(), "")
		r.raises("adc-fault c3", 5*sec)
	}
}

// plan asks for some cells to be balanced, for 10 s.
func (r *rig) plan(cells ...int) {
	plan := make([]bool, r.shape.Cells())
	for _, c := range cells {
		plan[c-1] = true
	}
	r.Balance(plan, 10*sec)
}

// shown lists the cells that are shown as being balanced.
func (r *rig) shown() string {
	var cells []int
	for i, on := range r.Readings.Bleeding {
		if on {
			cells = append(cells, i+1)
		}
	}
	return fmt.Sprint(cells)
}

// bleeding lists the monitors that have a FET on at some time within a few polls.
func (r *rig) bleeding() string {
	var devices []int
	for range 30 {
		r.loop.RunFor(7 * ms)
		for d := 1; d <= r.shape.Devices(); d++ {
			if r.hardware.Chip(rack.Device(d)).Bleeding(r.loop.Now()) && !slices.Contains(devices, d) {
				devices = append(devices, d)
			}
		}
	}
	slices.Sort(devices)
	return fmt.Sprint(devices)
}

func (r *rig) balances(shown string, within time.Duration) {
	r.Helper()
	r.await("balancing "+shown, within, func() bool { return r.shown() == shown })
}

func TestAPlanIsCarriedOutWithoutSpoilingAReading(t *testing.T) {
	for _, b := range registers {
		r := running(t, b, bars(rack.BusBar{Monitor: 1, Channel: 4}))
		r.plan(1, 4, 11, 32, 40)
		r.balances("[1 4 11 32 40]", 500*ms)
		r.want("the monitors", r.bleeding(), "[1 4]")
		r.staysRight("while balancing", 3*sec)
		r.want("the monitors after self-tests", r.bleeding()+r.shown(), "[1 4][1 4 11 32 40]")
		r.plan(12)
		r.balances("[12]", sec)
		r.want("the monitors by a new plan", r.bleeding(), "[2]")
		r.plan()
		r.balances("[]", sec)
		r.want("the monitors by an empty one", r.bleeding(), "[]")
		r.staysRight("afterwards", 300*ms)
	}
}

func TestWhatEndsBalancing(t *testing.T) {
	for name, c := range map[string]struct {
		happen   func(*rig)
		bleeding string
	}{
		"the chips' timers": {func(r *rig) { r.run(8 * sec); r.want("before their end", r.shown(), "[2]"); r.run(8 * sec) }, "[]"},
		"a shutdown":        {func(r *rig) { r.Shutdown(); r.run(200 * ms) }, "[]"},
		"a lost port":       {func(r *rig) { r.hardware.Line().SetLost(true); r.run(200 * ms) }, "[1]"},
		"a silent monitor":  {func(r *rig) { r.tap.hears = func(x *link.Reply) bool { return x.Device != 2 }; r.run(sec) }, ""},
	} {
		r := running(t, evaluation)
		r.plan(2)
		r.balances("[2]", 500*ms)
		c.happen(r)
		r.want("what is shown after "+name, r.shown(), "[]")
		if c.bleeding != "" {
			r.want("the monitors after "+name, r.bleeding(), c.bleeding)
		}
	}
}

func TestAPlanOutlastsALostCommandAResetAndACut(t *testing.T) {
	r, lost := running(t, wired), false
	r.tap.sees = func(ops []link.Op) []link.Op {
		if !lost && ops[0].Confirm {
			lost = true
			return nil
		}
		return ops
	}
	r.plan(11, 13)
	r.balances("[11 13]", sec)
	r.hardware.Chip(2).Brownout(r.loop.Now())
	r.run(sec)
	r.want("after a reset", r.bleeding()+r.shown(), "[1 2][11 13]")
	r.hardware.SetCut(1, true)
	for range 40 {
		r.run(50 * ms)
		r.want("whether a reading is untrue with a cut", strings.Contains(r.wrong(), "!"), false)
	}
	r.want("with a cut", r.bleeding()+r.wrong(), "[1 2]")
}

func TestAChipThatIsTooHotToBalanceSaysSo(t *testing.T) {
	r := running(t, evaluation)
	r.plan(2)
	r.balances("[2]", 500*ms)
	r.hardware.Chip(1).SetDieTemperature(r.loop.Now(), 110*deg)
	r.await("refused", 4*sec, func() bool { return strings.Contains(r.faults(), "balance-refused d1") })
	r.want("what is shown", r.shown(), "[]")
	r.hardware.Chip(1).SetDieTemperature(r.loop.Now(), 40*deg)
	r.balances("[2]", 4*sec)
	r.want("the refusal", strings.Contains(r.faults(), "balance-refused"), false)
}

func TestCellsThatNeedMoreThanEightFETsTakeTurns(t *testing.T) {
	r := running(t, evaluation, func(r *rig) { r.shape.DeviceCells, r.settings.Diagnostics = []int{13}, 0 },
		bars(rack.BusBar{Monitor: 1, Channel: 3}, rack.BusBar{Monitor: 1, Channel: 6}, rack.BusBar{Monitor: 1, Channel: 9}))
	r.plan(1, 3, 5, 7, 9, 11, 13)
	r.balances("[1 3 5 7 9]", sec)
	r.plan(1, 3, 5, 7, 9, 11, 13)
	r.balances("[1 3 5 9 11 13]", sec)
}

func TestACellAboveTwoBarsCannotBeBalancedAndThatIsSaid(t *testing.T) {
	r := running(t, wired, bars(rack.BusBar{Monitor: 1, Channel: 3}, rack.BusBar{Monitor: 1, Channel: 4}))
	r.plan(3)
	r.raises("balance-refused d1", sec)
	r.detailHas("input 5 lies above two bus bars")
	r.plan()
	r.raises("", sec)
}
