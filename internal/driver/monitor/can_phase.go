package monitor

import (
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/rack"
)

// lock follows the multiplexers of a board that does not say where they stand.
type lock struct {
	held bool
	// searched counts the cycles in a row in which the reference has not been found.
	searched int
	// inDoubt is set from a cycle that may hide a lost one until the next reference. The outputs wait for that, by channel.
	inDoubt bool
	waiting [muxSteps][muxes]muxOutput
}

type muxOutput struct {
	arrived bool
	data    [2]byte
	at      rack.Instant
}

// follow finds the multiplexers' phase by their reference resistors, and reports nothing until it has.
func (m *Monitor) follow(d *device, p *canbus.Pass) {
	reference := m.Settings.Thermistors.ReferenceChannel
	found, complete := m.showsReference(d, p)
	d.lock.inDoubt = d.lock.held && (d.lock.inDoubt || p.Shifted)
	due := d.channel == reference
	switch {
	case !d.lock.inDoubt:
	case found && due:
		m.takeWaiting(d)
	case found, due && complete:
		d.lock = lock{} // a lost cycle explains that as well as a faulty multiplexer, which the search then finds
	}
	if found && !d.lock.held {
		d.lock, d.channel = lock{held: true}, reference
	}
	for mux := range m.usedMuxes() {
		switch data, arrived := p.Pin(d.monitor, firstMuxPin+mux); {
		case !arrived || !d.lock.held:
		case d.lock.inDoubt:
			// A cycle that is out of step may also have been held up, by as much as lets it seem to follow.
			d.lock.waiting[d.channel][mux] = muxOutput{true, [2]byte(data), p.At.Add(-canbus.Period / 2)}
		default:
			m.takeMux(d, mux, d.channel, data, p.At)
		}
	}
	switch {
	case found:
		d.channel = reference
	case d.lock.held:
	case !complete:
		d.lock.searched = 0 // the frame that was lost may have had the reference
	default:
		d.lock.searched++
		for mux := 0; d.lock.searched >= muxSteps && mux < m.usedMuxes(); mux++ {
			m.distrust(d, mux, p.At, "the multiplexers never show their reference resistors together")
		}
	}
}

// showsReference reports whether a pass has the reference resistors, and whether the frames that would have them have arrived.
func (m *Monitor) showsReference(d *device, p *canbus.Pass) (found, complete bool) {
	t := &m.Settings.Thermistors
	found, complete = true, true
	for mux := range m.usedMuxes() {
		data, arrived := p.Pin(d.monitor, firstMuxPin+mux)
		if t.ReferenceOf(mux) == t.ReferenceChannel {
			x, converted := m.ratio(data)
			found = found && arrived && converted && m.isReference(x)
			complete = complete && arrived
		}
	}
	return found, complete
}

// takeWaiting takes the outputs whose channels the reference has just confirmed, in the order of the sweep.
func (m *Monitor) takeWaiting(d *device) {
	for k := 1; k < muxSteps; k++ {
		channel := (d.channel + k) % muxSteps
		for mux := range d.lock.waiting[channel] {
			if o := &d.lock.waiting[channel][mux]; o.arrived {
				m.takeMux(d, mux, channel, o.data[:], o.at)
			}
		}
	}
	d.lock = lock{held: true}
}
