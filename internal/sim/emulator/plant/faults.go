package plant

import "github.com/rackbms/rackbms/internal/rack"

// SetWelded says which contactors cannot open. One that is open now sticks when it next closes.
func (p *Plant) SetWelded(which rack.Contactors) {
	for i, welded := range [...]bool{minus: which.Minus, precharge: which.Precharge, plus: which.Plus} {
		p.contactors[i].set(p.contactors[i].energised, welded)
	}
}

// SetInterlockOpen breaks the interlock loop. That changes only an input: opening is left to the controller.
func (p *Plant) SetInterlockOpen(open bool) { p.interlockOpen = open }

// SetPrechargeFailing puts a load across the DC link, which a precharge then lifts only halfway.
func (p *Plant) SetPrechargeFailing(failing bool) {
	p.advance()
	p.shorted = failing
}
