package protect

import "github.com/rackbms/rackbms/internal/rack"

// formerRating keeps the rated currents that a late inverter may still be working to, after they were lowered.
type formerRating struct {
	charge, discharge rack.Current
	until             rack.Maybe[rack.Instant]
}

// Reconfigure takes new settings from the next step on. They must be valid, and have the same chemistry and capacity.
// Latches, running delays, the contactors' sequence and all that the cross-checks have learnt are kept.
//
// A lower rated current lowers the limits at once, and the overcurrent thresholds once the inverter has had time to follow.
func (p *Protector) Reconfigure(s Settings) {
	before, former := &p.settings, &p.formerRating
	if s.MaxCharge < before.MaxCharge || s.MaxDischarge < before.MaxDischarge {
		former.charge, former.discharge = max(former.charge, before.MaxCharge), max(former.discharge, before.MaxDischarge)
		former.until = rack.Some(p.now.Add(s.Alarms.InverterDelay + 2*Period))
	}
	p.settings = s
	p.recompile()
}

func (p *Protector) forgetFormerRating() {
	if until := p.formerRating.until; until.Valid && p.now >= until.Value {
		p.formerRating = formerRating{}
		p.recompile()
	}
}

// recompile renews every copy of the settings.
func (p *Protector) recompile() {
	s := p.settings
	s.MaxCharge, s.MaxDischarge = max(s.MaxCharge, p.formerRating.charge), max(s.MaxDischarge, p.formerRating.discharge)
	*p.rules = *s.compile(p.topology.Cells()) // in place, since alarms and checks point into it
	fresh := newSequencer(&s, p.hardware)
	p.sequencer.connecting, p.sequencer.opening = fresh.connecting, fresh.opening
	p.collapse.reconfigure(s.Alarms.Collapse)
	p.plausibility.settings = s.Alarms.Plausibility
	p.alarms.first.window = s.Alarms.ExplainWithin
	p.site.inputs = newSiteChecks(p.hardware.Inputs, p.rules.countDown).inputs
}
