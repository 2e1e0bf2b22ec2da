package protect

import (
	"fmt"

	"github.com/rackbms/rackbms/internal/rack"
)

// siteChecks is what the checks on the safety inputs and the insulation remember.
type siteChecks struct {
	// inputs has a rule for each of Hardware.Inputs.
	inputs []*rule
	// rackVoltage is the last complete sum of the cells.
	rackVoltage rack.Voltage
	// measuringSince is when the insulation monitor's turn began.
	measuringSince rack.Maybe[rack.Instant]
	// awaitsInsulation is set while the rack must not close, since its insulation is not known.
	awaitsInsulation bool
	// coveredUntil is how long another rack's measurement of the bus stands for this one, once its own turn has begun.
	coveredUntil rack.Instant
}

var ohmsPerVolt = unit[rack.Resistance]{rack.Ohm, "Ohm/V"}

func (r *rules) compileInsulation(t *Table) {
	r.insulation = t.InsulationLow.compile(ohmsPerVolt, rule{
		code: rack.InsulationLow, side: low, detail: "look for an earth fault, and treat the frame as live",
	})
	// A first earth fault harms nothing, so a rack that cannot see one may run on for a while.
	r.conditions[rack.InsulationMonitorFault].castsDoubt = false
}

func newSiteChecks(inputs []rack.SafetyInput, countDown float64) (s siteChecks) {
	for _, in := range inputs {
		r := &rule{code: rack.InputActive, countDown: countDown, detail: fmt.Sprintf("the input %s is active", in.Name)}
		if in.NormallyClosed {
			r.detail += ", or its wire is broken"
		}
		r.stages[in.Level] = stage{on: true, delay: in.Delay}
		s.inputs = append(s.inputs, r)
	}
	return s
}

// checkInputs leaves inputs that are not read to the alarm on the I/O module.
func (p *Protector) checkInputs(r *rack.Readings) {
	active := r.Inputs.Known(p.now, r.Expiry.Contacts).Value
	for i, rule := range p.site.inputs {
		if active.Has(i) {
			p.alarms.observe(rule, observation{name: p.hardware.Inputs[i].Name, sampled: rack.Some(r.Inputs.At)})
		}
	}
}

func (p *Protector) checkInsulation(r *rack.Readings) {
	s := &p.site
	if !p.hardware.Insulation || r.InsulationStandby {
		s.measuringSince.Valid, s.awaitsInsulation = false, false
		s.coveredUntil = p.now.Add(r.Expiry.Insulation)
		return
	}
	if !s.measuringSince.Valid {
		s.measuringSince = rack.Some(p.now)
	}
	if cells := &p.measured.cells; cells.complete() {
		s.rackVoltage = rack.Voltage(cells.sum)
	}
	ohms := r.Insulation.Known(p.now, r.Expiry.Insulation)
	monitorFault := p.rules.condition(rack.InsulationMonitorFault)
	s.awaitsInsulation = !ohms.Valid && monitorFault.trips() && p.now >= s.coveredUntil
	switch {
	case ohms.Valid && s.rackVoltage >= rack.Volt:
		perVolt := rack.Of(1/rack.In(s.rackVoltage, rack.Volt), ohms.Value)
		p.alarms.observe(&p.rules.insulation, observation{value: -int64(perVolt), sampled: rack.Some(r.Insulation.At)})
	case !ohms.Valid && p.now.Sub(s.measuringSince.Value) >= r.Expiry.Insulation:
		p.alarms.observe(monitorFault, observation{reported: true, detail: "it gives no new measurement; read its display"})
	}
}
