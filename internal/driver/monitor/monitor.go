// Package monitor turns a link into Readings. It sets the chips up, polls
// them, steps and checks the multiplexers, runs the chips' self-tests, carries
// out the balancing plan, and sets up again a chip that has reset.
//
// This is where a reading is first checked: against "no result", open sense
// wires, the reference resistors and the self-tests. What differs between chips
// is in a profile, which each family fills in from one file.
//
// Everything here belongs to its loop. The package may import the public
// codecs, rack, support and the other drivers.
package monitor

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/thermistor"
)

// Config is what a monitor needs beside its link. The settings must be valid.
type Config struct {
	Kind     rack.LinkKind
	Chip     *bq.Chip
	Settings Settings
	Readings *rack.Readings
	Log      *slog.Logger
	Observer Observer
}

// Observer is told of new readings. Either function may be nil.
type Observer struct {
	// Cells is called when a monitor's cells have been read, with the readings' time.
	Cells  func(rack.Device, rack.Instant)
	Sensor func(rack.Sensor)
}

// source is what the monitor needs of any link.
type source interface {
	Explain(rack.BMU) string
	Report(*rack.LinkReport)
	Close()
}

// device is what is known of one monitor chip.
type device struct {
	*position
	place rack.Place
	// first is the index of its bottom cell.
	first int
	// cellsAt is when its cells last arrived.
	cellsAt rack.Instant

	polled
	sampling
	balanceState
	probing
	stepping
	diagnosis
	setupState
	lock lock
}

// Monitor reads one rack.
type Monitor struct {
	Config
	*program
	loop    *clock.Loop
	source  source
	devices []device
	faults  *rack.Faults

	step   rack.Step
	coding cellCoding
	curve  thermistor.Curve
	pullUp thermistor.Ohms
	// reference holds the ratios between which a reading is the reference resistor's.
	reference [2]thermistor.Ratio
	offsets   []rack.Temperature
	refresh   rack.Histogram

	// upSince is when the link came up, or Never while it is down.
	upSince rack.Instant
	detail  string
	reopens uint64
	// mismatched is set while the link refuses to open on hardware that the settings lack.
	mismatched bool
	// lostAfter is how long a monitor may be silent before it counts as lost.
	lostAfter time.Duration

	asleep, stopping, stopped bool
	changed                   clock.Signal

	// link is nil on CAN.
	link link.Link
	schedule
	balancing
}

func newMonitor(loop *clock.Loop, c Config, s source) *Monitor {
	t := c.Readings.Topology
	m := &Monitor{
		Config: c, program: newProgram(c.Chip, t, c.Settings), loop: loop, source: s, faults: &c.Readings.Faults,
		devices: make([]device, t.Devices()), offsets: make([]rack.Temperature, t.Sensors()),
		step: CellStep(c.Chip), upSince: rack.Never, detail: "starting", lostAfter: c.Readings.Expiry.Cell + 200*time.Millisecond,
	}
	if m.Log == nil {
		m.Log = slog.New(slog.DiscardHandler)
	}
	m.curve, _ = c.Settings.Thermistors.Curve() // the settings are valid
	m.coding = newCellCoding(&m.cellScale, m.step)
	m.cellsReady = c.Settings.Assumed.CellsReady
	m.pullUp = ohms(c.Settings.Thermistors.PullUp)
	for i, share := range [...]thermistor.Ohms{0.8, 1.2} {
		m.reference[i] = (share * ohms(c.Settings.Thermistors.Reference)).Ratio(m.pullUp)
	}
	for _, o := range c.Settings.Thermistors.Offsets {
		m.offsets[o.Sensor-1] = o.Add
	}
	for i := range m.devices {
		d := rack.Device(i + 1)
		first, _ := t.CellsOf(d)
		m.devices[i] = device{position: &m.positionsOn(t.BMUOf(d))[i%t.BMUDevices()], place: t.AtDevice(d), first: int(first) - 1}
	}
	loop.Every(50*time.Millisecond, m.checkSilence)
	return m
}

// CellStep returns the size of one count of a chip's cell converter.
func CellStep(chip *bq.Chip) rack.Step {
	return rack.Of(profileOf(chip).cell1.Scale.Step, rack.Step(1e9))
}

// Start reads the monitors through a link until the loop is closed.
func Start(loop *clock.Loop, c Config, l link.Link) *Monitor {
	m := newMonitor(loop, c, l)
	m.link, m.boards = l, make([]board, c.Readings.Topology.BMUs)
	loop.Go(func() { m.run(m.serve) })
	return m
}

var errSilent = errors.New("every BMU has fallen silent; check the cable and the supply at the host's end")

// run keeps a session going, opening the link again whenever it fails.
func (m *Monitor) run(session func() error) {
	defer func() { m.stopped = true }()
	defer m.source.Close()
	var retry reopening
	slept := false
	for !m.stopping {
		if m.asleep {
			m.stayAsleep(slept)
			continue
		}
		err := session()
		slept = err == nil
		m.source.Close()
		if m.upSince != rack.Never {
			retry = reopening{lostAt: rack.Some(m.loop.Now())}
			m.reopens++
		}
		m.upSince = rack.Never
		clear(m.Readings.Bleeding)
		if err != nil {
			m.linkIsDown(err)
			m.loop.Wait(&m.changed, retry.next(m.loop.Now()))
		}
	}
}

// stayAsleep waits for the next command. slept says whether the monitors took the order to sleep.
func (m *Monitor) stayAsleep(slept bool) {
	m.Readings.Phase, m.detail = rack.Sleeping, "asleep"
	if !slept {
		m.detail = "the monitors could not be told to sleep, and may still draw their full current; mend the link, wake and sleep again"
		m.Log.Warn(m.detail)
	}
	m.faults.Clear(rack.LinkLost, rack.Place{})
	m.faults.ClearAll(rack.BMULost)
	// These have a delay, which must not run out on a sensor that nobody reads. They are found again after the wake.
	m.faults.ClearAll(rack.ThermistorFault)
	m.faults.ClearAll(rack.MuxFault)
	m.Readings.SelfTested = false
	for i := range m.devices {
		m.devices[i].muxTrust = [muxes]muxTrust{}
		m.devices[i].forgetSelfTest()
		m.setRefusal(&m.devices[i], "")
	}
	m.loop.Wait(&m.changed, rack.Never)
	m.Readings.Phase, m.detail = rack.BringingUp, "waking"
}

func (m *Monitor) linkIsUp() {
	m.upSince, m.detail = m.loop.Now(), ""
	m.Log.Info("the link is up")
}

// leaving reports whether the session is to end.
func (m *Monitor) leaving() bool { return m.asleep || m.stopping }

// silence returns for how long no monitor has been read, since the link came up.
func (m *Monitor) silence() time.Duration {
	latest := m.upSince
	for i := range m.devices {
		latest = max(latest, m.devices[i].cellsAt)
	}
	return m.loop.Now().Sub(latest)
}

// checkSilence raises the faults of silence. It has a timer of its own, so no wait on the link can delay it.
func (m *Monitor) checkSilence(rack.Instant) {
	now, t := m.loop.Now(), &m.Readings.Topology
	if m.upSince == rack.Never {
		return
	}
	each, lost, heard := t.BMUDevices(), 0, false
	for b := range t.BMUs {
		place, oldest := rack.Place{BMU: rack.BMU(b + 1)}, &m.devices[b*each]
		for i := b * each; i < (b+1)*each; i++ {
			d := &m.devices[i]
			heard = heard || m.readLately(d)
			if d.cellsAt < oldest.cellsAt {
				oldest = d
			}
			m.expireNotices(d, now)
		}
		switch {
		case now.Sub(max(oldest.cellsAt, m.upSince.Add(m.grace))) > m.lostAfter:
			lost++
			m.faults.Raise(rack.BMULost, place, m.explain(oldest))
			first, count := t.CellsOn(place.BMU)
			clear(m.Readings.Bleeding[first-1:][:count])
		case oldest.cellsAt >= m.upSince:
			m.faults.Clear(rack.BMULost, place)
		}
	}
	if heard {
		m.faults.Clear(rack.LinkLost, rack.Place{})
	} else if lost == t.BMUs {
		m.faults.Raise(rack.LinkLost, rack.Place{}, "no BMU answers: "+m.explain(&m.devices[0]))
	}
	m.Readings.SelfTested = m.Readings.SelfTested || m.selfTested()
	overdue := now.Sub(m.upSince) > m.grace+m.Readings.Expiry.Sensor
	if m.Readings.Phase == rack.BringingUp && (overdue || m.allLive(now)) {
		m.Readings.Phase = rack.Polling
	}
}

func (m *Monitor) readLately(d *device) bool {
	return d.cellsAt >= m.upSince && m.loop.Now().Sub(d.cellsAt) <= m.lostAfter
}

func (m *Monitor) explain(d *device) string {
	if d.trouble != "" {
		return fmt.Sprintf("device %d cannot be set up: %s", d.place.Device, d.trouble)
	}
	return m.source.Explain(d.place.BMU)
}

func (m *Monitor) allLive(now rack.Instant) bool {
	r := m.Readings
	for i := range r.Cells {
		if !r.Cells[i].Live(now, r.Expiry.Cell) {
			return false
		}
	}
	for i := range r.Sensors {
		if !r.Sensors[i].Live(now, r.Expiry.Sensor) {
			return false
		}
	}
	return true
}

// CanSleep says why the monitors cannot be put to sleep, if they cannot.
func (m *Monitor) CanSleep() error {
	if m.link == nil {
		return errors.New("boards on CAN take no command to sleep")
	}
	return m.link.CanSleep()
}

// SetAsleep puts the monitors to sleep, or wakes them and sets them up again.
func (m *Monitor) SetAsleep(asleep bool) {
	if asleep != m.asleep {
		m.asleep = asleep
		m.changed.Fire()
	}
}

// Shutdown stops the balancing and closes the link, soon.
func (m *Monitor) Shutdown() {
	m.stopping = true
	m.changed.Fire()
}

// Stopped reports whether there is nothing left for Shutdown to do.
func (m *Monitor) Stopped() bool { return m.stopped || m.stopping && m.upSince == rack.Never }

// Report describes the link.
func (m *Monitor) Report() rack.LinkReport {
	r := rack.LinkReport{
		Kind: m.Kind, Chip: m.Name, Up: m.upSince != rack.Never && !m.faults.Has(rack.LinkLost, rack.Place{}),
		Detail: m.detail, CanBalance: m.link != nil, Reopens: m.reopens, Refresh: m.refresh,
	}
	m.source.Report(&r)
	return r
}
