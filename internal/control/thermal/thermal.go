// Package thermal decides when a rack's fan and heater run, and says when either has no effect.
//
// Its safe state is the heater off. It does no I/O and is handed the time, and it may import only rack.
package thermal

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

// Period is the time between looks at the temperatures. Safety inputs and the rack's state act at every step.
const Period = time.Second

// Controller runs one rack's fan and heater. It belongs to one goroutine.
type Controller struct {
	settings Settings
	inputs   []rack.SafetyInput
	// A current below restBelow, in size, neither discharges nor warms the rack.
	restBelow rack.Current

	fan, heater unit
	cells       temperatures
	discharging bool
	lookedAt    rack.Maybe[rack.Instant]
	// completeAt is when the temperatures were last all there, or the rack began to wait for them.
	completeAt rack.Instant
}

// temperatures sums up the live sensors.
type temperatures struct {
	mean, coldest, hottest rack.Temperature
	// complete is set if some are live, and a fault or a mask explains each of the others.
	complete bool
}

// New returns a controller with both off. The settings must be valid.
func New(s Settings, inputs []rack.SafetyInput, capacity rack.Charge) *Controller {
	return &Controller{
		settings: s, inputs: inputs, restBelow: rack.Of(rack.In(capacity, rack.AmpereHour)/20, rack.Ampere),
		fan: unit{Switching: s.Fan.Switching}, heater: unit{Switching: s.Heater.Switching},
	}
}

// Fan reports whether the fan should run.
func (c *Controller) Fan() bool { return c.fan.on }

// Heater reports whether the heater should run.
func (c *Controller) Heater() bool { return c.heater.on }

// CoolingFailure says that the fan runs without effect, or is empty.
func (c *Controller) CoolingFailure() string {
	if c.fan.ineffective {
		return "the fan runs and the cells do not cool; check the fan, its fuse and its filter, and how warm the air is"
	}
	return ""
}

// HeatingFailure says that the heater runs without effect, or is empty.
func (c *Controller) HeatingFailure() string {
	if c.heater.ineffective {
		return "the heater runs and the cells stay too cold; check the heater, its fuse and its own thermostat, and that the doors are shut"
	}
	return ""
}

// Step decides anew. It neither keeps nor changes the readings.
func (c *Controller) Step(now rack.Instant, r *rack.Readings, state rack.State) {
	if !c.lookedAt.Valid || state == rack.Asleep {
		c.completeAt = now
	}
	if !c.lookedAt.Valid || now.Sub(c.lookedAt.Value) >= Period {
		c.look(now, r)
	}
	climate, inputsKnown := c.climate(now, r)
	blind := now.Sub(c.completeAt) > c.settings.Fan.Blind+Period
	switch {
	case climate == rack.ClimateStop:
		c.fan.force(now, false)
	case climate == rack.ClimateVentilate || blind:
		c.fan.force(now, true)
	case state == rack.Asleep:
		c.fan.follow(now, false)
	case c.cells.complete:
		c.fan.follow(now, c.needsCooling())
	}
	safeToHeat := climate == rack.ClimateRun && inputsKnown && state != rack.LockedOut && state != rack.Asleep &&
		c.cells.complete && c.cells.hottest < c.settings.Heater.CutOut
	if safeToHeat && !c.fan.on {
		c.heater.follow(now, c.needsHeating())
	} else {
		c.heater.force(now, false)
	}
}

func (c *Controller) look(now rack.Instant, r *rack.Readings) {
	c.lookedAt = rack.Some(now)
	c.cells = summarise(now, r)
	current := r.Current.Known(now, r.Expiry.Current)
	c.discharging = current.Value < -c.restBelow
	if !c.cells.complete {
		return
	}
	c.completeAt = now
	t, fan, heater := &c.cells, &c.settings.Fan, &c.settings.Heater
	// A load's heat excuses cells that stay warm, as long as they are not too warm.
	if loaded := !current.Valid || max(current.Value, -current.Value) > c.restBelow; loaded && t.hottest < fan.TooWarm {
		c.fan.judge(now, -t.hottest, true)
	} else {
		c.fan.judge(now, -t.hottest, !t.above(fan.Start))
	}
	c.heater.judge(now, t.mean, !t.below(heater.Start))
}

func summarise(now rack.Instant, r *rack.Readings) (t temperatures) {
	var sum, live int64
	t.complete = true
	for i := range r.Sensors {
		s := &r.Sensors[i]
		if !s.Live(now, r.Expiry.Sensor) {
			t.complete = t.complete && (s.Status == rack.Faulty || s.Status == rack.Masked)
			continue
		}
		if live == 0 {
			t.coldest, t.hottest = s.Value, s.Value
		}
		t.coldest, t.hottest = min(t.coldest, s.Value), max(t.hottest, s.Value)
		sum += int64(s.Value)
		live++
	}
	if live == 0 {
		return temperatures{}
	}
	t.mean = rack.Temperature(sum / live)
	return t
}

func (t *temperatures) above(b Band) bool { return t.mean > b.Mean || t.hottest > b.Extreme }
func (t *temperatures) below(b Band) bool { return t.mean < b.Mean || t.coldest < b.Extreme }

func (c *Controller) needsCooling() bool {
	if c.fan.on {
		return c.cells.above(c.settings.Fan.Stop)
	}
	return c.cells.above(c.settings.Fan.Start)
}

func (c *Controller) needsHeating() bool {
	switch s := &c.settings.Heater; {
	case c.heater.on:
		return c.cells.below(s.Stop)
	case c.discharging:
		return c.cells.below(s.StartDischarging)
	default:
		return c.cells.below(s.Start)
	}
}

// climate returns what the active safety inputs ask for, by their last reading, and whether that is live.
// To stop comes first: a fan would feed a fire, and blow the extinguishing agent out.
func (c *Controller) climate(now rack.Instant, r *rack.Readings) (climate rack.Climate, known bool) {
	climate = rack.ClimateRun
	for i := range c.inputs {
		asked := c.inputs[i].Climate
		if r.Inputs.Value.Has(i) && c.inputs[i].Level != 0 && asked != rack.ClimateRun && climate != rack.ClimateStop {
			climate = asked
		}
	}
	return climate, len(c.inputs) == 0 || r.Inputs.Live(now, r.Expiry.Contacts)
}
