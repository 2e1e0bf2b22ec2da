package protect

import "github.com/rackbms/rackbms/internal/rack"

// position is a point in the switching sequence, in its order.
type position uint8

const (
	open position = iota
	closingMinus
	precharging
	closingPlus
	endingPrecharge
	closed
	// unloading: the limits are zero, and the current is given time to fall.
	unloading
	// opening: the coils are off, and the feedback has yet to show the circuit broken.
	opening
)

var coils = [...]rack.Contactors{
	closingMinus:    {Minus: true},
	precharging:     {Minus: true, Precharge: true},
	closingPlus:     {Minus: true, Precharge: true, Plus: true},
	endingPrecharge: {Minus: true, Plus: true},
	closed:          {Minus: true, Plus: true},
	unloading:       {Minus: true, Plus: true},
	opening:         {},
}

func each(c rack.Contactors) [3]bool { return [3]bool{c.Minus, c.Precharge, c.Plus} }

type complaint struct{ welded, stuckOpen, dropped string }

func complaintsOf(name string) complaint {
	the := "the " + name + " contactor "
	return complaint{
		welded:    the + "is closed though its coil is off; treat the rack as live, and check for a weld",
		stuckOpen: the + "did not close; check its coil, its supply and its feedback contact",
		dropped:   the + "opened by itself; check its coil's supply and the I/O module's watchdog",
	}
}

var complaints = [3]complaint{complaintsOf("minus"), complaintsOf("precharge"), complaintsOf("plus")}

// switchgear takes the contactors through their sequence, and checks that they follow.
type switchgear struct {
	connecting  ConnectSettings
	opening     OpenSettings
	measuresBus bool

	position position
	since    rack.Instant
	driven   rack.Contactors
	// For each contactor: whether it has been seen to close, and since when it has differed from its coil.
	made    [3]bool
	differs [3]rack.Instant
	// broken is set when a contactor has dropped out. It could close again onto an empty DC link, so opening cannot wait.
	broken bool

	failed    string
	coolUntil rack.Instant
	// unreported keeps a failure standing for one step at least.
	unreported bool
}

func (g *switchgear) move(now rack.Instant, to position) {
	before := each(g.driven)
	g.position, g.since, g.driven = to, now, coils[to]
	for i, on := range each(g.driven) {
		if on != before[i] {
			g.made[i], g.differs[i] = false, rack.Never
		}
	}
}

// check says what is wrong with the feedback, if anything.
func (g *switchgear) check(now rack.Instant, s *survey) (problem string) {
	g.broken = false
	if !s.contacts.known {
		g.differs = [3]rack.Instant{rack.Never, rack.Never, rack.Never}
		return ""
	}
	feedback := each(s.contacts.value.Contactors)
	for i, on := range each(g.driven) {
		if feedback[i] == on {
			g.made[i], g.differs[i] = on, rack.Never
			continue
		}
		g.differs[i] = min(g.differs[i], now)
		switch {
		case g.made[i]:
			problem, g.broken = complaints[i].dropped, true
		case s.contacts.at.Sub(g.differs[i]) < g.connecting.Feedback:
		case on:
			problem = complaints[i].stuckOpen
		default:
			problem = complaints[i].welded
		}
	}
	return problem
}

// failure says why the last precharge failed, for as long as the resistor has to cool.
func (g *switchgear) failure(now rack.Instant) string {
	if now >= g.coolUntil && !g.unreported {
		g.failed = ""
	}
	g.unreported = false
	return g.failed
}

// follows reports whether feedback taken since the last move matches the coils.
func (g *switchgear) follows(s *survey) bool {
	return s.contacts.since(g.since) && s.contacts.value.Contactors == g.driven
}

// close takes the next step towards a connected rack. The sequence begins only if mayBegin.
func (g *switchgear) close(now rack.Instant, s *survey, mayBegin bool) {
	switch g.position {
	case open:
		if mayBegin && g.failed == "" && g.follows(s) {
			g.move(now, closingMinus)
		}
	case closingMinus, closingPlus, endingPrecharge:
		if g.follows(s) {
			g.move(now, g.position+1)
		}
	case precharging:
		switch late := now.Sub(g.since) >= g.connecting.Timeout; {
		case g.follows(s) && (g.charged(s) || late && !g.measuresBus):
			g.move(now, closingPlus)
		case late:
			g.failed = "the DC link did not reach the rack's voltage; check for a load or a short on it, and the resistor, which now has to cool"
			g.coolUntil, g.unreported = now.Add(g.connecting.CoolDown), true
			g.move(now, opening)
		}
	case unloading, opening:
		g.open(now, s)
	}
}

func (g *switchgear) charged(s *survey) bool {
	target := rack.Voltage(s.cells.sum)
	if s.pack.known {
		target = s.pack.value
	}
	// A blown fuse or a loose wire reads nothing on both sides.
	plausible := s.cells.complete() && abs(target-rack.Voltage(s.cells.sum)) <= rack.Voltage(s.cells.sum)/10
	return plausible && s.bus.since(g.since) && abs(s.bus.value-target) <= part(target, g.connecting.Gap)
}

// open takes the next step towards an open rack.
func (g *switchgear) open(now rack.Instant, s *survey) {
	switch g.position {
	case open:
	case closed, endingPrecharge:
		g.move(now, unloading)
		g.open(now, s)
	case unloading:
		unloaded := s.current.since(g.since) && abs(s.current.value) <= g.opening.Below
		if unloaded || g.broken || now.Sub(g.since) >= g.opening.Wait-jitter {
			g.move(now, opening)
		}
	case opening:
		if g.follows(s) {
			g.move(now, open)
		}
	default:
		g.move(now, opening)
	}
}
