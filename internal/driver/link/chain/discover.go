package chain

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Found is what is on a chain.
type Found struct {
	Chip *bq.Chip
	// Settings has the base and the wiring that were found.
	Settings Settings
	// Devices is the length of the chain: those that answer, or the expected number if that is more.
	// The lowest North and the highest South of them answer. In an intact ring both are all of them.
	Devices, North, South int
	// Woken is set if any monitor had to be woken.
	Woken bool
}

// Discover opens a chain of unknown length. It wakes only what is silent, so
// monitors that were awake keep their registers, but for their addresses and roles.
// The chip may be nil, and expected 0. On the returned link each monitor counts as a BMU.
func Discover(loop *clock.Loop, open port.Opener, s Settings, chip *bq.Chip, expected int, sink link.Sink) (*Link, Found, error) {
	p, err := open()
	if err != nil {
		return nil, Found{}, err
	}
	d := discovery{named: chip, Link: &Link{
		loop: loop, open: open, settings: s, sink: sink, base: bq.BQ79600(), hops: bq.MaxDevice, keepScratch: true,
		shape: link.Shape{Faults: new(rack.Faults)}, wire: wire{port: p},
		layout: layout{counted: true, trained: [2]bool{true, true}},
	}}
	d.settings.Wiring = Ring // until it is known
	d.resetParser()
	if err := d.run(expected); err != nil {
		d.Close()
		return nil, Found{}, err
	}
	return d.Link, d.found, nil
}

type discovery struct {
	*Link
	named *bq.Chip
	found Found
}

func (d *discovery) run(expected int) error {
	if !d.findBase() {
		switch {
		case d.err != nil:
			return d.err
		case d.onlyGarbage():
			return d.baseSilent()
		}
		return fmt.Errorf("nothing answers a wake ping of any chip's length; check the base's supply, that RX and TX are crossed, "+
			"that the port can do %d baud, and that this is a chain and not another link", Baud)
	}
	found := reach{north: d.count(north), south: d.count(south)}
	intact := d.isIntactRing(found)
	if !intact {
		found[north] = d.wakeBeyond(north, found[north])
		found[south] = d.count(south)
		intact = d.isIntactRing(found)
	}
	if !intact {
		found[south] = d.wakeBeyond(south, found[south])
	}
	switch {
	case d.err != nil:
		return d.err
	case found == reach{} && d.misaddressedMonitors():
		return errMisaddressed
	case d.shape.Chip == nil:
		return errNoMonitor
	}
	d.adopt(found, intact, expected)
	return d.err
}

func (d *discovery) misaddressedMonitors() bool {
	known := d.shape.Chip
	defer func() { d.shape.Chip = known }()
	d.shape.Chip = cmp.Or(known, d.named, bq.Monitors()[0])
	return d.cableCarriesFrames()
}

// findBase tries twice with no ping, and then with each length of ping, the bridge's first.
func (d *discovery) findBase() bool {
	for range 2 {
		if d.probeBase(false) {
			return d.err == nil
		}
	}
	var tried []bq.Span
	for _, chip := range append([]*bq.Chip{d.base}, bq.Chips()...) {
		if slices.Contains(tried, chip.Pings.Wake) {
			continue
		}
		tried = append(tried, chip.Pings.Wake)
		for range 2 {
			d.pulse(chip.Pings.Wake)
			d.pause(link.WakeTime)
		}
		if d.probeBase(true) {
			return d.err == nil
		}
	}
	return false
}

// probeBase reports whether a base answers, and works out what it is.
func (d *discovery) probeBase(pinged bool) bool {
	// A monitor lacks these registers, so it reads zeros.
	const bridgeSettings, length = 0x2001, 5
	// Not every base knows a comm clear, and padding does as well.
	d.pad()
	d.facing = north
	d.write(0, link.Control, north.bit())
	data, ok := d.readOne(0, bridgeSettings, length)
	if !ok {
		d.pad()
		d.assignAddresses()
		// The longer wait is for a slow port, whose delay is measured by the answer.
		read := bq.Frame{Kind: bq.SingleRead, Register: bridgeSettings, Count: length - 1}
		if d.askWithin(longestDelay, read, 1, ignore) > 0 {
			data, ok = d.readOne(0, bridgeSettings, length)
		}
	}
	if !ok {
		return false
	}
	if [length]byte(data) != [length]byte{} {
		d.settings.Base = Bridge
		return true
	}
	d.settings.Base, d.baseDevice, d.found.Woken = MonitorBase, 1, pinged
	d.identify(0)
	if d.shape.Chip == nil {
		return false
	}
	d.base = d.shape.Chip
	if pinged && d.base.Pings.Forwarded {
		d.pause(bq.MaxDevice * link.WakeTime)
	}
	return true
}

func (d *discovery) identify(hop int) {
	chip, err := link.Identify(d.named, func(a bq.Address, count int) ([]byte, bool) {
		if data, ok := d.readOne(hop, a, count); ok {
			return data, true
		}
		return d.readOne(hop, a, count)
	})
	d.shape.Chip = chip
	if err != nil {
		d.fail(fmt.Errorf("the first monitor is not a %s: %w", d.named.Name, err))
	}
}

// count returns how many monitors answer in a direction. Noise can only make a chain seem short.
func (d *discovery) count(to direction) int {
	if d.shape.Chip == nil {
		d.autoAddress(to)
		d.identify(1)
	}
	if d.shape.Chip == nil {
		return 0
	}
	most, timesFound := 0, 0
	for try := 0; try < 6 && timesFound < 2; try++ {
		switch n := d.addressStack(to, most); {
		case n > most:
			most, timesFound = n, 1
		case n == most:
			timesFound++
		}
	}
	return most
}

// readdress addresses a direction whose monitors have been counted.
func (d *discovery) readdress(to direction, count int) {
	for range 4 {
		if d.addressStack(to, count) >= count {
			return
		}
	}
}

// wakeBeyond has the last monitor that answers send a wake tone, which resets nothing before it. It returns the new count.
func (d *discovery) wakeBeyond(to direction, last int) int {
	if last > 0 {
		d.readdress(to, last)
	} else {
		d.turnBaseUnchecked(to)
		d.assignAddresses()
	}
	d.sendTone(last, link.SendWake)
	d.pause(2 * link.WakeTime)
	d.autoAddress(to)
	if d.silent(last + 1) {
		return last
	}
	d.found.Woken = true
	d.pause(time.Duration(bq.MaxDevice-last) * link.WakeTime)
	d.trained = [2]bool{}
	return d.count(to)
}

// isIntactRing tells an intact ring from one that is cut in the middle, just after the
// south has been counted: in an intact one, the first monitor to the north has been turned away.
func (d *discovery) isIntactRing(found reach) bool {
	if found[north] == 0 || found[north] != found[south] {
		return false
	}
	d.turnBaseUnchecked(north)
	return d.silent(1)
}

// adopt gives the link the shape that was found.
func (d *discovery) adopt(found reach, intact bool, expected int) {
	base := int(d.baseDevice)
	d.hops, d.settings.Wiring = found[north], Ring
	switch {
	case intact:
	case found[south] == 0:
		d.settings.Wiring = North
	case found[north] == 0:
		d.settings.Wiring, d.hops = South, max(found[south], expected-base)
	default:
		d.hops = max(found[north]+found[south], expected-base)
	}
	devices := base + d.hops
	d.shape.Topology = rack.Topology{BMUs: devices, DeviceCells: []int{d.shape.Chip.Cells}}
	d.nodes, d.reach = make([]rack.NodeReport, devices), found
	if found[south] > 0 && !intact {
		d.readdress(south, found[south])
	}
	if d.settings.Wiring != South {
		d.readdress(north, found[north])
	}
	d.found.Chip, d.found.Settings = d.shape.Chip, d.settings
	d.found.Devices, d.found.North, d.found.South = max(devices, expected), base+found[north], found[south]
	if intact {
		d.found.Devices, d.found.South = devices, devices
	}
}
