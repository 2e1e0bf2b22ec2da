package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
)

const (
	// checkTime is enough for every self-test and inspection of one round of diagnostics.
	checkTime      = 3 * time.Second
	longestBringUp = 15 * time.Second
	// A cell this far from the median is worth a look, whatever its chemistry.
	oddCell = 0.3
)

// Report is what a scan found.
type Report struct {
	Link     rack.LinkKind `json:"link"`
	ChipName string        `json:"chip"`
	BMUs     int           `json:"bmus"`
	// Cells has the number on each monitor of one BMU, but for those in BMUCells.
	Cells    []int           `json:"cells"`
	BMUCells []rack.BMUCells `json:"bmu_cells,omitempty"`
	// Median is the middle one of the cell voltages, if any was read.
	Median rack.Maybe[rack.Voltage] `json:"-"`
	// ReferenceChannel is nil unless the reference resistor was seen.
	ReferenceChannel *int           `json:"reference_channel"`
	Devices          []DeviceReport `json:"devices"`
	Problems         []Problem      `json:"problems"`
	// Notes say what had to be assumed.
	Notes []string `json:"notes"`

	// These, with the target's, are the settings that the rack was read with.
	Topology rack.Topology    `json:"-"`
	Monitor  monitor.Settings `json:"-"`
	Found    Target           `json:"-"`
}

// DeviceReport is one monitor's readings. One that is missing or not to be trusted is nil.
type DeviceReport struct {
	Device    rack.Device `json:"device"`
	BMU       rack.BMU    `json:"bmu"`
	FirstCell rack.Cell   `json:"first_cell"`
	Volts     []*float64  `json:"voltages_v"`
	Celsius   []*float64  `json:"temperatures_c"`
}

// Scan finds out what is on a link. It then reads the rack as the controller
// would, with the settings that it has worked out, which both proves them and finds the faults.
func Scan(t Target, progress func(string)) (*Report, error) {
	progress("Looking for monitors")
	s, err := Connect(t)
	if err != nil {
		return nil, err
	}
	r := &Report{
		Link: t.Kind, ChipName: s.Chip.Name, Monitor: monitor.DefaultSettings(t.Kind, s.Chip),
		Found: s.Target, Problems: append([]Problem{}, s.Missing...), Notes: []string{},
	}
	progress("Looking for their cells and thermistors")
	v := survey{Session: s, Report: r}
	v.findCells()
	v.findSensors()
	s.Close()
	if v.err != nil {
		return nil, v.err
	}
	r.BMUs, r.Cells, r.BMUCells = r.Topology.BMUs, r.Topology.DeviceCells, r.Topology.Differing
	if err := r.Monitor.Check(s.Chip, r.Topology); err != nil {
		return nil, fmt.Errorf("what was found cannot be right, so check the cell connectors: %w", err)
	}
	progress("Reading them, and running the chips' self-tests")
	r.watch()
	return r, nil
}

func (r *Report) startMonitor(readings *rack.Readings) *monitor.Monitor {
	t := r.Found
	c := monitor.Config{Kind: t.Kind, Chip: t.Chip, Settings: r.Monitor, Readings: readings}
	shape := link.Shape{Topology: r.Topology, Chip: t.Chip, Faults: &readings.Faults}
	switch t.Kind {
	case rack.CAN:
		return monitor.StartCAN(t.Loop, c, canbus.New(t.Loop, t.Open, t.CAN, r.BMUs))
	case rack.Chain:
		return monitor.Start(t.Loop, c, chain.New(t.Loop, t.Open, t.Chain, shape))
	}
	// The network is running by now.
	t.Wireless.MACs, t.Wireless.OpenJoin = nil, false
	return monitor.Start(t.Loop, c, wireless.New(t.Loop, t.Open, t.Wireless, t.Commands, shape))
}

func (r *Report) watch() {
	loop, readings := r.Found.Loop, rack.NewReadings(r.Topology, rack.DefaultExpiry())
	waitFor := func(longest time.Duration, done func() bool) {
		for end := loop.Now().Add(longest); !done() && loop.Now() < end; {
			loop.Sleep(20 * time.Millisecond)
		}
	}
	// A serial port takes a moment to be let go of.
	loop.Sleep(100 * time.Millisecond)
	m := r.startMonitor(readings)
	waitFor(longestBringUp, func() bool { return readings.Phase == rack.Polling })
	if r.Link == rack.CAN {
		loop.Sleep(muxChannels * canbus.Period)
	} else {
		loop.Sleep(checkTime)
	}
	// A reading that is late just now is not a fault.
	waitFor(checkTime, func() bool {
		cells := settled(readings.Cells, loop.Now(), readings.Expiry.Cell)
		sensors := settled(readings.Sensors, loop.Now(), readings.Expiry.Sensor)
		return len(r.Problems) > 0 || cells && sensors
	})
	r.takeFaults(readings.Faults.All())
	r.takeReadings(readings, loop.Now())
	m.Shutdown()
	waitFor(time.Second, m.Stopped)
	slices.SortStableFunc(r.Problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.BMU, b.BMU), cmp.Compare(a.Device, b.Device))
	})
}

// settled reports whether every reading is live, or is explained by a fault.
func settled[T any](readings []rack.Reading[T], now rack.Instant, expiry time.Duration) bool {
	return !slices.ContainsFunc(readings, func(r rack.Reading[T]) bool { return r.Status != rack.Faulty && !r.Live(now, expiry) })
}

func (r *Report) takeFaults(faults []rack.Fault) {
	missing := slices.ContainsFunc(r.Problems, func(p Problem) bool { return p.Code != wrongShape })
	for i := range r.Problems {
		if p := &r.Problems[i]; p.Device != 0 {
			p.BMU = r.Topology.BMUOf(p.Device)
		}
	}
	for _, f := range faults {
		switch {
		case missing && (f.Code == rack.BMULost || f.Code == rack.RingBroken):
			// Connect has said more exactly what does not answer.
		case f.Code == rack.LinkDegraded:
			r.Notes = append(r.Notes, "Many polls were late or needed a retry. A scan is too short to judge the radio by: run linktest.")
		default:
			r.Problems = append(r.Problems, problemAt(f.Code, f.Place, "%s", f.Detail))
		}
	}
}

func (r *Report) takeReadings(readings *rack.Readings, now rack.Instant) {
	t := r.Topology
	var all []float64
	for d := rack.Device(1); int(d) <= t.Devices(); d++ {
		first, count := t.CellsOf(d)
		device := DeviceReport{
			Device: d, BMU: t.BMUOf(d), FirstCell: first,
			Volts: make([]*float64, count), Celsius: make([]*float64, t.DeviceSensors+t.DirectSensors),
		}
		for i := range device.Volts {
			if v := readings.Cells[int(first)-1+i].Known(now, readings.Expiry.Cell); v.Valid {
				device.Volts[i], all = new(rack.In(v.Value, rack.Volt)), append(all, rack.In(v.Value, rack.Volt))
			}
		}
		for i := range device.Celsius {
			if c := readings.Sensors[t.SensorOf(d, i+1)-1].Known(now, readings.Expiry.Sensor); c.Valid {
				device.Celsius[i] = new(rack.In(c.Value, rack.Degree))
			}
		}
		r.Devices = append(r.Devices, device)
	}
	slices.Sort(all)
	if len(all) > 0 {
		r.Median = rack.Some(rack.Of(all[len(all)/2], rack.Volt))
	}
	for _, d := range r.Devices {
		r.explainGaps(d)
		for i, v := range d.Volts {
			if v != nil {
				r.judgeCell(t.AtCell(d.FirstCell+rack.Cell(i)), *v, all[len(all)/2])
			}
		}
	}
}

// explainGaps makes sure that no reading is missing without a word.
func (r *Report) explainGaps(d DeviceReport) {
	explained := slices.ContainsFunc(r.Problems, func(p Problem) bool {
		cutOff := p.Code == rack.BMULost && (p.BMU == d.BMU || r.Link == rack.Chain)
		return p.Device == d.Device || p.Code == rack.LinkLost || cutOff
	})
	switch place := r.Topology.AtDevice(d.Device); {
	case explained:
	case slices.Contains(d.Volts, nil):
		r.Problems = append(r.Problems, problemAt(rack.CellStale, place, "its cells do not arrive reliably; check the link for noise"))
	case slices.Contains(d.Celsius, nil):
		r.Problems = append(r.Problems, problemAt(rack.SensorStale, place, "its temperatures do not arrive reliably; check the link for noise"))
	}
}

func (r *Report) judgeCell(at rack.Place, volts, median float64) {
	switch {
	case volts <= leastCell:
		r.Problems = append(r.Problems, problemAt(rack.CellUndervoltage, at, "it reads %.3f V; check that there is a cell, and its sense wires", volts))
	case math.Abs(volts-median) > oddCell:
		r.Problems = append(r.Problems, problemAt(rack.VoltageSpread, at,
			"it reads %.3f V, and the median is %.3f V; check the cell with a meter, and its sense wires", volts, median))
	}
}
