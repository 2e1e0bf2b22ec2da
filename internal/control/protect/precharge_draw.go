package protect

import "github.com/rackbms/rackbms/internal/rack"

// The current through the resistor is a second witness of the gap. It shows a load sooner than the
// voltages do, and an empty DC link behind a bus input that is wired to the cells' side of the contactors.

// drawNoise is the least change of the current that counts.
const drawNoise = 200 * rack.Milliampere

// draw follows the current into the DC link through one precharge.
type draw struct {
	// atRest is what the sensor said before the precharge.
	atRest rack.Current
	// The most that the link has drawn, and the least since then.
	most, least rack.Current
	// It has stayed near stands since standsFrom.
	stands     rack.Current
	standsFrom rack.Instant
}

func (d *draw) take(current live[rack.Current], first bool) {
	drawn := -current.value
	if first || drawn > d.most {
		d.most, d.least = drawn, drawn
	}
	d.least = min(d.least, drawn)
	if first || rack.Abs(drawn-d.stands) > max(drawNoise, rack.Part(d.stands-d.atRest, leastProgress)) {
		d.stands, d.standsFrom = drawn, current.at
	}
}

// accept is for a current that has stood for a while. Up to a size it is a small load, or a step of the sensor's
// zero. The voltages have by then shown what it does to the link, so they alone decide.
func (d *draw) accept(current live[rack.Current], largest rack.Current) {
	if drawn := -current.value; current.known && drawn-d.atRest <= largest {
		d.least, d.atRest = drawn, max(d.atRest, drawn)
	}
}

func (d *draw) above(base rack.Current, current live[rack.Current]) bool {
	return -current.value > base+max(drawNoise, d.most/20)
}

// hasRisen reports a load that has come onto the link since the last sample of its voltage.
func (d *draw) hasRisen(current live[rack.Current]) bool {
	return current.known && d.above(d.least, current)
}

// hasEnded reports whether next to nothing flows through a resistor that has been in since a moment, as far as is known.
func (d *draw) hasEnded(current live[rack.Current], since rack.Instant) bool {
	return !current.known || current.since(since) && !d.above(d.atRest, current)
}
