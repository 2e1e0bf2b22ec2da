package plant

import "github.com/rackbms/rackbms/internal/rack"

// SetWelded says which contactors cannot open. One that is open now sticks when it next closes.
func (p *Plant) SetWelded(which rack.Contactors) {
	p.SetWeld(rack.Contactors{Minus: true, Precharge: true, Plus: true}, Weld{})
	p.SetWeld(which, Weld{Stuck: true})
}

// Weld is what is wrong with a contactor. The zero value is nothing.
type Weld struct {
	// Stuck keeps it from opening, and Hidden has its auxiliary contact follow the coil all the same.
	Stuck, Hidden bool
}

// SetWeld changes some contactors, and leaves the others as they are.
func (p *Plant) SetWeld(which rack.Contactors, w Weld) {
	for i, named := range [...]bool{minus: which.Minus, precharge: which.Precharge, plus: which.Plus} {
		if c := &p.contactors[i]; named {
			c.feedbackLies = w.Hidden
			c.set(c.energised, w.Stuck)
		}
	}
}

// SetContactResistance adds resistance to the closed main circuit, as a burnt contact does.
func (p *Plant) SetContactResistance(r rack.Resistance) { p.wornContacts = r }

// SetInterlockOpen breaks the interlock loop. That changes only an input: opening is left to the controller.
func (p *Plant) SetInterlockOpen(open bool) { p.interlockOpen = open }

// SetPrechargeFailing puts a load across the DC link, which a precharge then lifts only halfway.
func (p *Plant) SetPrechargeFailing(failing bool) {
	p.linkLoaded = failing
	p.advance()
}
