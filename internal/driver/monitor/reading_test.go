package monitor_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator"
)

func bars(bars ...rack.BusBar) func(*rig) { return func(r *rig) { r.settings.BusBars = bars } }

func sensors(count, direct int) func(*rig) {
	return func(r *rig) { r.settings.Thermistors.Count, r.settings.Thermistors.Direct = count, direct }
}

func TestEveryReadingIsItsOwnCellsOrSensorsAndAHealthyRackHasNoFault(t *testing.T) {
	differing := func(r *rig) { r.shape.Differing = []rack.BMUCells{{BMU: 2, Cells: []int{7, 13}}} }
	for name, c := range map[string]struct {
		boards []board
		option func(*rig)
	}{
		"as it comes": {append([]board{onCAN, {rack.Wireless, bq.BQ79616()}, {rack.Chain, bq.BQ79718()}},
			registers...), func(*rig) {}},
		"with bus bars": {registers, bars(rack.BusBar{Monitor: 1, Channel: 4}, rack.BusBar{Monitor: 2, Channel: 7})},
		"with three side by side": {[]board{wired},
			bars(rack.BusBar{Monitor: 2, Channel: 3}, rack.BusBar{Monitor: 2, Channel: 4}, rack.BusBar{Monitor: 2, Channel: 8})},
		"with direct sensors":    {[]board{wired, radio}, sensors(9, 5)},
		"with one multiplexer":   {[]board{wired, evaluation}, sensors(5, 0)},
		"with no sensors":        {[]board{wired, evaluation}, sensors(0, 0)},
		"with BMUs that differ":  {registers, differing},
		"polled without a pause": {[]board{wired}, func(r *rig) { r.settings.Poll = 0 }},
		"with no self-tests":     {[]board{wired, evaluation}, func(r *rig) { r.settings.Diagnostics = 0 }},
	} {
		for _, b := range c.boards {
			running(t, b, c.option).staysRight(name, 1500*ms)
		}
	}
}

func TestABarThatSharesAnInputIsTakenOffItsCell(t *testing.T) {
	for _, b := range registers {
		r := running(t, b, bars(rack.BusBar{Monitor: 1, Channel: 8, Shared: true}), func(r *rig) { r.config.Unswitched = true })
		r.hardware.Plant().SetLoad(-200*rack.Ampere, false)
		r.staysRight("under load", 1500*ms)
	}
}

func TestSensorsCanBeReorderedAndCorrected(t *testing.T) {
	r := running(t, wired, sensors(3, 0), func(r *rig) {
		r.settings.Thermistors.Order = []int{3, 1, 2}
		r.settings.Thermistors.Offsets = []monitor.Offset{{Sensor: 4, Add: 3 * deg}}
	})
	var got []rack.Temperature
	for _, s := range r.Readings.Sensors[:4] {
		got = append(got, (s.Value+deg/2)/deg*deg)
	}
	r.want("the temperatures", got, []rack.Temperature{trueCelsius(1), trueCelsius(2), trueCelsius(0), trueCelsius(4) + 3*deg})
}

func TestTheReportAndTheObserver(t *testing.T) {
	for _, b := range []board{wired, radio, onCAN} {
		r := newRig(t, b)
		r.want("the report at first", fmt.Sprint(r.Report().Up, " ", r.Report().Detail, " ", r.Readings.SelfTested), "false starting false")
		r.await("right", 5*sec, r.allRight)
		cells, sensors := map[rack.Device]int{}, map[rack.Sensor]int{}
		r.Observer = monitor.Observer{Cells: func(d rack.Device, _ rack.Instant) { cells[d]++ },
			Sensor: func(s rack.Sensor) { sensors[s]++ }}
		before := r.Report().Refresh
		r.run(2 * sec)
		report, period := r.Report(), map[bool]time.Duration{false: 50 * ms, true: 100 * ms}[b == onCAN]
		r.want("the report", fmt.Sprint(report.Up, report.CanBalance, report.Reopens, len(report.Nodes), report.Detail),
			fmt.Sprint(true, b != onCAN, 0, 2, ""))
		r.want("the monitors and sensors observed", []int{len(cells), len(sensors)}, []int{r.shape.Devices(), r.shape.Sensors()})
		r.want("the time between readings", (2 * sec / time.Duration(cells[1])).Round(10*ms), period)
		r.want("the refreshes' sum", ((report.Refresh.Sum - before.Sum) / time.Duration(r.shape.Devices())).Round(500*ms), 2*sec)
		r.want("whether it can sleep", r.CanSleep() == nil, b != onCAN)
	}
}

func TestABrokenThermistorIsNamedAndIsNoTemperature(t *testing.T) {
	for _, b := range []board{wired, evaluation, onCAN} {
		r := running(t, b)
		for wiring, says := range map[emulator.Wiring]string{emulator.Open: "open circuit", emulator.Shorted: "short circuit"} {
			r.hardware.SetWiring(12, wiring)
			r.raises("thermistor-fault s12", 1500*ms)
			r.detailHas(says)
			r.want("the readings", r.wrong(), "s12?")
			r.hardware.SetWiring(12, emulator.Whole)
			r.await("mended", 1500*ms, r.allRight)
		}
	}
}

func TestAStuckMultiplexerWithdrawsItsSensorsUntilItMovesAgain(t *testing.T) {
	for _, b := range []board{wired, radio, onCAN} {
		for _, channel := range []int{0, b.referenceChannel()} {
			r := running(t, b)
			r.hardware.StickMux(2, 2, channel)
			r.raises("mux-fault d2", 1500*ms)
			r.detailHas(map[bool]string{true: "multiplexer 2 does not show", false: "multiplexer 2 shows its reference"}[channel == 0])
			for range 30 {
				r.run(50 * ms)
				if b != onCAN {
					r.want("the readings", r.wrong(), span("s", 22, 28))
				}
				r.want("whether any is untrue", strings.Contains(r.wrong(), "!"), false)
			}
			r.hardware.StickMux(2, 2, emulator.NotStuck)
			r.await("mended", 3*sec, r.allRight)
		}
	}
}

func (b board) referenceChannel() int {
	return monitor.DefaultSettings(b.kind, b.chip).Thermistors.ReferenceChannel
}

func TestMultiplexersOnCANThatNeverShowTheirReferenceAreAFault(t *testing.T) {
	r := newRig(t, onCAN)
	r.hardware.StickMux(1, 1, 0)
	r.raises("mux-fault d1", 4*sec)
	r.detailHas("never show their reference")
	r.run(2 * sec)
	r.want("the readings", r.wrong(), span("s", 1, 14))
}

func TestLostRepliesGiveNoWrongReadingAndStarveNoSensor(t *testing.T) {
	for _, b := range []board{wired, radio} {
		for _, every := range []int{3, 8, 16} {
			r, replies := running(t, b), 0
			r.tap.hears = func(reply *link.Reply) bool {
				if reply.Device == 2 {
					replies++
				}
				return reply.Device != 2 || replies%(2*every) != 0
			}
			r.staysRight(fmt.Sprint("with a reply lost in every ", every, " polls"), 4*sec)
		}
	}
}

func TestAStepThatAMonitorMissedIsNotBelieved(t *testing.T) {
	r, polls := running(t, radio), 0
	r.tap.sees = func(ops []link.Op) []link.Op {
		if polls++; polls%5 == 0 {
			return nil
		}
		return ops
	}
	r.staysRight("with every fifth exchange lost", 3*sec)
}

func TestAReplyThatHasExpiredOnItsWayIsDropped(t *testing.T) {
	r := running(t, wired)
	r.tap.hears = func(reply *link.Reply) bool {
		reply.Sent = reply.Sent.Add(-3 * sec)
		return true
	}
	r.run(300 * ms)
	r.want("the readings from before", r.wrong(), "")
}

func TestOneSpikeIsPassedOnAndOneSampleOfAnOpenWireIsNot(t *testing.T) {
	r := running(t, wired)
	r.hardware.Chip(1).Spike(3, 4200*mV)
	r.await("the spike", 100*ms, func() bool { return r.wrong() == "c3!" })
	r.await("gone", 100*ms, r.allRight)
	r.hardware.Chip(1).Spike(11, 0)
	r.staysRight("after a top cell read 0 V once", 500*ms)
}

func TestABMUThatFallsSilentIsNamedAndItsReadingsExpire(t *testing.T) {
	for _, b := range []board{wired, radio, onCAN} {
		r := running(t, b)
		r.hardware.SetBMULost(2, true)
		r.await("bmu-lost", 2*sec, func() bool { return strings.Contains(r.faults(), "bmu-lost b2") })
		r.want("whether the other is lost, or the link", strings.Contains(r.faults(), "b1") || !r.Report().Up, false)
		r.run(2 * sec)
		cells, sensors := r.shape.Cells(), r.shape.Sensors()
		r.want("the readings", r.wrong(), span("c", cells/2+1, cells)+" "+span("s", sensors/2+1, sensors))
		r.hardware.SetBMULost(2, false)
		r.await("back", 10*sec, r.allRight)
	}
}

func TestABMUIsLostAfter700msAndTheLinkWhenAllAre(t *testing.T) {
	r := running(t, wired)
	r.tap.hears = func(reply *link.Reply) bool { return reply.Device != 2 }
	r.want("the time", r.raises("bmu-lost b1", sec).Round(100*ms), 700*ms)
	r.tap.hears = func(*link.Reply) bool { return false }
	r.raises("bmu-lost b1, bmu-lost b2, link-lost", sec)
	r.detailHas("no BMU answers: its monitors have their addresses")
	r.want("up, and reopenings", fmt.Sprint(r.Report().Up, r.Report().Reopens), "false 0")
	r.want("the time until the port is opened anew", r.await("reopened", 3*sec, func() bool { return r.Report().Reopens == 1 }).Round(sec), 2*sec)
	r.tap.hears = nil
	r.await("back", 3*sec, r.allRight)
}

func TestAPortThatIsPulledOutForAMomentIsBackWithinAPoll(t *testing.T) {
	for _, b := range []board{wired, radio, onCAN} {
		r := running(t, b)
		r.hardware.Line().SetLost(true)
		r.raises("link-lost", 200*ms)
		r.run(2 * sec)
		r.want("up", r.Report().Up, false)
		r.hardware.Line().SetLost(false)
		r.raises("", 400*ms)
		r.await("right", 2*sec, r.allRight)
		r.staysRight("afterwards", sec)
		r.want("reopenings", r.Report().Reopens, 1)
	}
}

func TestAMonitorThatResetsOrDriftsIsSetUpAgainWithANotice(t *testing.T) {
	for _, b := range registers {
		for fault, happen := range map[string]func(*rig){
			"device-reset d3": func(r *rig) { r.hardware.Chip(3).Brownout(r.loop.Now()) },
			"setup-drift d3":  func(r *rig) { r.hardware.Chip(3).Upset() },
		} {
			r := running(t, b)
			happen(r)
			r.raises(fault, 4*sec)
			for began := r.loop.Now(); r.faults() != ""; r.run(100 * ms) {
				since := r.loop.Now().Sub(began)
				if r.faults() != fault || since > 5200*ms || strings.Contains(r.wrong(), "!") || since > sec && r.wrong() != "" {
					t.Fatalf("%s, %v after %s: %s; %s", b.chip.Name, since, fault, r.faults(), r.wrong())
				}
			}
			r.want("whether the notice stood for 5 s", r.loop.Now() > rack.Instant(5*sec), true)
		}
	}
}

func TestSleepAndWakeAndShutdown(t *testing.T) {
	for _, b := range registers {
		r := running(t, b)
		r.SetAsleep(true)
		r.run(3 * sec)
		r.want("asleep", fmt.Sprint(r.Readings.Phase == rack.Sleeping, r.Readings.SelfTested, " ", r.Report().Detail, r.faults()), "true false asleep")
		r.want("whether a board draws next to nothing", r.hardware.Supply(2) < 100*rack.Microampere, true)
		r.SetAsleep(false)
		r.run(ms)
		r.want("waking", r.Readings.Phase == rack.BringingUp, true)
		r.await("running", 5*sec, func() bool { return r.Readings.Phase == rack.Polling && r.Readings.SelfTested })
		r.staysRight("after a wake", 200*ms)
		r.want("stopped too soon", r.Stopped(), false)
		r.Shutdown()
		r.await("stopped", 200*ms, r.Stopped)
		r.want("whether the monitors are left awake", r.hardware.Supply(2) > 100*rack.Microampere, true)
	}
	r := running(t, wired)
	r.hardware.Line().SetLost(true)
	r.run(100 * ms)
	r.SetAsleep(true)
	r.run(100 * ms)
	r.want("with the link down", fmt.Sprint(strings.Contains(r.Report().Detail, "could not be told to sleep"), r.faults()), "true")
}

func TestHardwareThatTheSettingsLack(t *testing.T) {
	hardware := func(bmus int, cells ...int) func(*rig) {
		return func(r *rig) {
			r.config.Topology = rack.Topology{BMUs: bmus, DeviceCells: cells, DeviceSensors: r.settings.Thermistors.Count}
		}
	}
	for says, c := range map[string]struct {
		boards  []board
		options []func(*rig)
		faults  string
	}{
		"input 10 has a live cell, and the settings end at input 9": {registers, []func(*rig){hardware(2, 11, 10)}, "topology-mismatch d2, topology-mismatch d4"},
		"input 5 has a live cell where the settings have a bus bar": {
			registers, []func(*rig){hardware(2, 11, 10), bars(rack.BusBar{Monitor: 2, Channel: 5})}, "topology-mismatch d2, topology-mismatch d4",
		},
		"more than the 4 monitors": {[]board{wired}, []func(*rig){hardware(3, 11, 9)}, "topology-mismatch"},
		"board 3 is on the bus":    {[]board{onCAN}, []func(*rig){hardware(3, 13, 13, 13, 13)}, "topology-mismatch"},
		"device 1 is not the chip": {[]board{radio}, []func(*rig){func(r *rig) { r.config.Chip = bq.BQ79616(); r.settings.Thermistors.Count = 8 }}, "link-lost"},
		"21, and part_id is 22":    {[]board{evaluation}, []func(*rig){func(r *rig) { r.settings.PartID = rack.Some(0x22) }}, "link-lost"},
	} {
		for _, b := range c.boards {
			r := newRig(t, b, c.options...)
			r.raises(c.faults, 5*sec)
			r.detailHas(says)
		}
	}
}
