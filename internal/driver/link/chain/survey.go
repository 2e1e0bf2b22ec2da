package chain

import (
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// layout is what the last survey found.
type layout struct {
	// reach is the number of hops that answer in each direction.
	reach [2]int
	// shortRing is set when the ring is whole but has too few monitors.
	shortRing bool
	// counted is set once it is known that there are no more monitors than in the settings.
	counted bool
	// trained is set for a direction that has had its dummy traffic since the monitors were woken.
	trained              [2]bool
	surveyedAt, nudgedAt rack.Instant
	nudges               int
}

func (l *Link) whole() bool { return l.reach[north] == l.hops && l.reach[south] == l.hops }

func (l *Link) missing() bool { return l.reach[north]+l.reach[south] < l.hops }

func (l *Link) directions() []direction {
	switch {
	case l.settings.Wiring == North || l.hops == 0:
		return []direction{north}
	case l.settings.Wiring == South:
		return []direction{south}
	}
	return []direction{north, south}
}

// Open implements link.Link.
func (l *Link) Open(sink link.Sink) error {
	p, err := l.open()
	if err != nil {
		return err
	}
	l.wire, l.sink, l.layout, l.facing = wire{port: p, badFrames: l.badFrames}, sink, layout{}, north
	l.resetParser()
	l.wakeBase()
	for _, d := range l.directions() {
		// A second tone would only reset what the first has woken.
		if l.reach[north] < l.hops || l.hops == 0 {
			l.wakeStack(d)
			l.reach[d] = l.explore(d, l.hops)
		}
	}
	if l.err == nil && l.frames == 0 {
		return l.silence()
	}
	if l.survey(); l.err == nil && l.hops > 0 && l.reach == [2]int{} && l.bridged() {
		return l.nothingBeyond()
	}
	return l.err
}

func (l *Link) wakeBase() {
	// A bridge that was shut down by a ping needs two.
	for range 2 {
		l.pulse(l.base.Pings.Wake)
		l.pause(l.base.WakeTime + 3*time.Millisecond)
	}
	if !l.bridged() {
		// A fresh base has an address of its maker's choosing.
		l.pause(time.Duration(l.hops) * link.WakeTime)
		l.assign()
	}
	l.astray = true
}

func (l *Link) wakeStack(d direction) {
	l.point(d)
	if !l.bridged() {
		l.assign()
	}
	l.write(0, link.Control, d.bit()|link.SendWake)
	l.pause(time.Duration(l.hops) * link.WakeTime)
	l.trained = [2]bool{}
}

// train sends the eight dummy frames that bring woken receivers into step:
// writes for those that face the base, and reads for the others. Replies may be lost.
func (l *Link) train(kind bq.Kind, replies int) {
	for i := range bq.Address(8) {
		if kind.IsRead() {
			l.ask(bq.Frame{Kind: kind, Register: link.Scratch + i, Count: 1}, replies, func(*bq.Frame) {})
		} else {
			l.queue(bq.Frame{Kind: kind, Register: link.Scratch + i, Data: []byte{0}})
		}
	}
}

// point turns the base without reading it back, since a monitor that has been reset may share its address.
func (l *Link) point(d direction) {
	l.facing = d
	l.clear()
	l.write(0, link.Control, d.bit())
	l.pause(100 * time.Microsecond) // before it passes frames on in the new direction
}

func (l *Link) assign() {
	l.broadcast(link.Control, l.facing.bit()|link.TakeAddress)
	// A surplus monitor that was left without an address would collide with the base.
	last := bq.MaxDevice
	if l.counted {
		last = l.hops
	}
	for address := range last + 1 {
		l.broadcast(link.NorthAddress+bq.Address(l.facing), byte(address))
	}
}

func (l *Link) answers(hop int) bool {
	if hop > bq.MaxDevice {
		return false
	}
	data, ok := l.readOne(hop, link.NorthAddress+bq.Address(l.facing), 1)
	return ok && int(data[0]) == hop
}

// explore addresses the monitors in one direction, finds the farthest that
// answers, makes it the top, and returns its address once all have answered together.
func (l *Link) explore(d direction, guess int) int {
	for range 3 {
		if l.point(d); !l.trained[d] {
			l.train(bq.StackWrite, 0)
		}
		l.turnStack()
		l.assign()
		// The base's direction is read, not assumed: from the wrong side every monitor would be taken for another.
		if data, ok := l.readOne(0, link.Control, 1); !ok || data[0] != d.bit() {
			continue
		}
		low, high := 0, l.hops
		for probe := max(guess, 1); low < high && l.err == nil; {
			found := l.answers(probe)
			if found {
				low = probe
			} else {
				high = probe - 1
			}
			if probe == guess && found {
				probe++
			} else {
				probe = (low + high + 1) / 2
			}
		}
		if low == l.hops && !l.counted {
			if l.counted = !l.answers(low + 1); !l.counted && l.err == nil {
				l.err = fmt.Errorf("the chain has more than the %d monitors in the settings; check bmus and cells, or run scan",
					l.shape.Topology.Devices())
			}
		}
		if l.verify(low) {
			return low
		}
		guess = low
	}
	return 0
}

// verify sets the top and has every monitor answer in turn, which they do only if their addresses run without a gap.
func (l *Link) verify(top int) bool {
	l.reach[l.facing] = top
	for range 2 {
		if l.setRoles(top); top == 0 {
			l.send()
			return true
		}
		if !l.trained[l.facing] {
			l.trained[l.facing] = true
			l.train(bq.StackRead, top)
		}
		f := bq.Frame{Kind: bq.StackRead, Register: link.NorthAddress + bq.Address(l.facing), Count: 1}
		if l.ask(f, top, func(*bq.Frame) {}) == top {
			return true
		}
	}
	if id, ok := l.readOne(1, link.PartID, 1); ok && l.err == nil {
		if err := link.WrongChip(l.shape.Chip, id[0]); err != nil {
			l.err = fmt.Errorf("device %d answers alone but not as a stack: %w", l.deviceAt(1), err)
		}
	}
	return false
}

// survey finds how far each direction reaches. Noise can make a chain seem
// short, so anything but a full one is believed only when found twice.
func (l *Link) survey() {
	frames := l.frames
	var found [2]int
	for try := range 4 {
		before := found
		if try == 0 {
			before = l.reach
		}
		for _, d := range l.directions() {
			guess := before[d]
			if d == south && l.settings.Wiring == Ring && found[north] != before[north] {
				guess = l.hops - found[north]%l.hops
			}
			found[d] = l.explore(d, guess)
		}
		complete := true
		for _, d := range l.directions() {
			complete = complete && found[d] == l.hops
		}
		if complete || found == before || l.err != nil {
			break
		}
	}
	l.reach = found
	// Halves that overlap mean another count than the settings', so the south half's numbers would be wrong.
	if l.shortRing = !l.whole() && (found[north]+found[south] > l.hops || l.sameBothWays()); l.shortRing {
		l.reach[south] = 0
		l.reach[north] = l.explore(north, found[north])
		l.shortRing = found[north] == found[south]
	}
	if l.frames == frames && l.err == nil {
		l.err = l.silence()
	}
	l.surveyedAt, l.turnedAt = l.loop.Now(), l.loop.Now()
	l.reportCuts()
}

// sameBothWays reports whether two halves of one length are the same monitors.
// The south half was explored last, which has turned all of it away from the north.
func (l *Link) sameBothWays() bool {
	if l.reach[north] == 0 || l.reach[north] != l.reach[south] {
		return false
	}
	l.point(north)
	for range 3 {
		if l.answers(1) {
			return false
		}
	}
	return true
}

func (l *Link) reportCuts() {
	l.shape.Faults.ClearAll(rack.RingBroken)
	if l.settings.Wiring != Ring || l.whole() || l.shortRing || l.err != nil {
		return
	}
	t := &l.shape.Topology
	for _, above := range [...]rack.Device{l.first - 1 + rack.Device(l.reach[north]), rack.Device(t.Devices() - l.reach[south])} {
		place, from, to := rack.Place{}, "the bridge", fmt.Sprint("device ", above+1)
		if above > 0 {
			place, from = t.AtDevice(above), fmt.Sprint("device ", above)
		}
		if int(above) == t.Devices() {
			to = "the base; if no cable is meant to be there, set chain.wiring = \"north\""
		}
		l.shape.Faults.Raise(rack.RingBroken, place, fmt.Sprintf("the ring is cut between %s and %s", from, to))
	}
}

// Repair implements link.Link. One survey serves every BMU.
func (l *Link) Repair(rack.BMU) (bool, error) {
	every := 30 * time.Millisecond
	if l.missing() && l.reach != [2]int{} {
		every = time.Second
	}
	if l.loop.Now().Sub(l.surveyedAt) >= every {
		if l.missing() && l.loop.Now().Sub(l.nudgedAt) > 2*time.Second && !l.shortRing {
			l.nudge()
		}
		l.survey()
	}
	return l.loop.Now().Sub(l.surveyedAt) < 30*time.Millisecond, l.err
}

// nudge has the last monitor that answers wake its silent neighbour. Every
// other time it shuts that neighbour down first, as TI's firmware does.
func (l *Link) nudge() {
	l.nudgedAt = l.loop.Now()
	l.nudges++
	sides := l.directions()
	d := sides[l.nudges/2%len(sides)]
	l.point(d)
	if l.nudges%2 == 0 {
		l.write(l.reach[d], link.Control, d.bit()|link.SendShutdown)
		l.pause(50 * time.Millisecond)
	}
	l.write(l.reach[d], link.Control, d.bit()|link.SendWake)
	l.pause(link.WakeTime)
}

func (l *Link) silence() error {
	if l.skipped > 4 && l.frames == 0 {
		return fmt.Errorf("%d bytes arrived but none made a frame; the port is probably not running at %d baud", l.skipped, Baud)
	}
	return fmt.Errorf("the %s base is silent after its wake ping; check its supply and the cable, that the port can do %d baud, "+
		"and chain.base and chip, since each chip needs a ping of its own length", l.base.Name, Baud)
}

// nothingBeyond looks for the monitors on the side that the settings leave out.
func (l *Link) nothingBeyond() error {
	if sides := l.directions(); len(sides) == 1 {
		other := 1 - sides[0]
		if l.wakeStack(other); l.explore(other, l.hops) > 0 {
			return fmt.Errorf("no monitor answers to the %s, but some do on the bridge's other port; set chain.wiring = %q",
				l.settings.Wiring, [...]string{North, South}[other])
		}
	}
	return errors.Join(l.err, errors.New("the bridge answers but no monitor does; check the cable to the first board, and its cell connector"))
}
