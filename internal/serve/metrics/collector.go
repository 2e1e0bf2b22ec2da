package metrics

import (
	"errors"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

const joulesPerWattHour = 3600

// collector reads one snapshot of each rack for a scrape.
type collector struct {
	options Options
	cells   bool
	status  *part.Status
}

// Describe is empty, since series come and go with the validity of their values.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.MustNewConstMetric(buildInfo.desc, buildInfo.kind, 1, c.options.Version)
	var failure error
	for _, r := range c.options.Racks {
		failure = errors.Join(failure, c.status.Guard(func() error {
			w := writer{out, r.Name()}
			s := r.Snapshot()
			w.rack(s)
			w.estimate(s)
			w.lifetime(s.Lifetime)
			w.alarms(s.Alarms)
			w.link(s)
			if c.cells {
				w.cells(s)
			}
			return nil
		}))
	}
	for _, b := range c.options.Banks {
		failure = errors.Join(failure, c.status.Guard(func() error {
			writer{out, b.Name()}.bank(b.Snapshot())
			return nil
		}))
	}
	c.status.Set("", failure)
	if c.options.Health != nil {
		for _, h := range c.options.Health() {
			out <- prometheus.MustNewConstMetric(partHealthy.desc, partHealthy.kind, oneIf(h.OK), h.Part)
		}
	}
}

// writer emits the samples of one rack or bank.
type writer struct {
	out  chan<- prometheus.Metric
	name string
}

func (w writer) put(f family, value float64, labels ...string) {
	w.out <- prometheus.MustNewConstMetric(f.desc, f.kind, value, append([]string{w.name}, labels...)...)
}

func putKnown[Q rack.Quantity](w writer, f family, m rack.Maybe[Q], unit Q, labels ...string) {
	if m.Valid {
		w.put(f, rack.In(m.Value, unit), labels...)
	}
}

func (w writer) putEnergy(f family, m rack.Maybe[rack.Energy], labels ...string) {
	if m.Valid {
		w.put(f, rack.In(m.Value, rack.WattHour)*joulesPerWattHour, labels...)
	}
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (w writer) rack(s *rack.Snapshot) {
	emulated, monitorOnly := strconv.FormatBool(s.Emulated), strconv.FormatBool(s.MonitorOnly)
	w.put(rackInfo, 1, string(s.Link.Kind), s.Link.Chip, s.Rating.Chemistry, emulated, monitorOnly)
	for _, name := range rack.States() {
		w.put(state, oneIf(s.State == name), string(name))
	}
	putKnown(w, voltage, s.Voltage, rack.Volt)
	putKnown(w, packVoltage, s.Pack, rack.Volt)
	putKnown(w, busVoltage, s.Bus, rack.Volt)
	putKnown(w, insulation, s.Insulation, rack.Ohm)
	putKnown(w, current, s.Current, rack.Ampere)
	putKnown(w, power, s.Power(), rack.Watt)
	w.put(chargeLimit, rack.In(s.Limits.Charge.Current, rack.Ampere))
	w.put(dischargeLimit, rack.In(s.Limits.Discharge.Current, rack.Ampere))
	w.put(chargeVoltage, rack.In(s.Limits.ChargeVoltage, rack.Volt))
	w.put(dischargeVoltage, rack.In(s.Limits.DischargeVoltage, rack.Volt))
	if c := s.Contacts.Value; s.Contacts.Valid {
		w.put(contactor, oneIf(c.Minus), "minus")
		w.put(contactor, oneIf(c.Precharge), "precharge")
		w.put(contactor, oneIf(c.Plus), "plus")
		w.put(interlock, oneIf(c.Interlock))
	}
	e := s.Extremes
	if e.LowCell != 0 {
		w.put(lowestCell, rack.In(e.LowVoltage, rack.Volt))
		w.put(highestCell, rack.In(e.HighVoltage, rack.Volt))
	}
	if e.ColdSensor != 0 {
		w.put(coldest, rack.In(e.Coldest, rack.Degree))
		w.put(hottest, rack.In(e.Hottest, rack.Degree))
	}
	var cellsUnknown, sensorsUnknown, balancing float64
	for _, c := range s.Cells {
		cellsUnknown += oneIf(!c.Voltage.Valid)
		balancing += oneIf(c.Balancing)
	}
	for _, t := range s.Sensors {
		sensorsUnknown += oneIf(!t.Temperature.Valid)
	}
	w.put(unknownCells, cellsUnknown)
	w.put(unknownSensors, sensorsUnknown)
	w.put(balancingCells, balancing)
}

func (w writer) estimate(s *rack.Snapshot) {
	e := s.Estimate
	putKnown(w, soc, e.SOC, rack.Whole)
	putKnown(w, socSigma, e.Sigma, rack.Whole)
	putKnown(w, calibrationAge, e.SinceCalibration, time.Second)
	w.putEnergy(stored, e.Stored)
	if s.Condition == nil {
		return
	}
	putKnown(w, soh, s.Condition.SOH, rack.Whole)
	kinds := map[string]float64{}
	for _, f := range s.Condition.Findings {
		kinds[f.Kind]++
	}
	for kind, count := range kinds {
		w.put(findings, count, kind)
	}
}

func (w writer) lifetime(l *rack.Lifetime) {
	if l == nil {
		return
	}
	if l.Cycles.Valid {
		w.put(cycles, l.Cycles.Value)
	}
	w.putEnergy(energy, l.EnergyIn, "in")
	w.putEnergy(energy, l.EnergyOut, "out")
}

// alarms counts by code rather than by place: a lost link would otherwise add a series for each cell.
func (w writer) alarms(list []rack.Alarm) {
	type key struct {
		code  rack.Code
		level rack.Level
	}
	counts, worst := map[key]float64{}, rack.Level(0)
	for _, a := range list {
		counts[key{a.Code, a.Level}]++
		worst = max(worst, a.Level)
	}
	w.put(alarmLevel, float64(worst))
	for k, count := range counts {
		w.put(alarms, count, string(k.code), k.level.String())
	}
}

func (w writer) link(s *rack.Snapshot) {
	l := &s.Link
	w.put(linkUp, oneIf(l.Up))
	w.put(badFrames, float64(l.BadFrames))
	w.put(reopens, float64(l.Reopens))
	w.histogram(refresh, &l.Refresh)
	if l.Ring.Valid {
		w.put(ringReach, float64(l.Ring.Value.North), "north")
		w.put(ringReach, float64(l.Ring.Value.South), "south")
	}
	for i, node := range l.Nodes {
		bmu := strconv.Itoa(i + 1)
		w.put(bmuOnline, oneIf(node.Online), bmu)
		w.put(bmuPolls, float64(node.Polls), bmu)
		w.put(bmuAnswers, float64(node.Delivered), bmu)
		putKnown(w, bmuLatency, node.Latency, time.Second, bmu)
		putKnown(w, bmuStability, node.Stability, rack.Whole, bmu)
	}
	w.put(loopUp, oneIf(!part.Stopped(s)))
	w.put(loopSteps, float64(s.Loop.Steps))
	w.histogram(lateness, &s.Loop.Lateness)
}

func (w writer) histogram(f family, h *rack.Histogram) {
	buckets := make(map[float64]uint64, len(rack.HistogramBounds))
	var count uint64
	for i, n := range h.Counts {
		count += n
		if i < len(rack.HistogramBounds) {
			buckets[float64(rack.HistogramBounds[i])/1000] = count
		}
	}
	w.out <- prometheus.MustNewConstHistogram(f.desc, count, h.Sum.Seconds(), buckets, w.name)
}

func (w writer) cells(s *rack.Snapshot) {
	for i, c := range s.Cells {
		cell := strconv.Itoa(i + 1)
		putKnown(w, cellVoltage, c.Voltage, rack.Volt, cell)
		if c.Voltage.Valid || c.Balancing {
			w.put(cellBalancing, oneIf(c.Balancing), cell)
		}
		if s.Condition != nil && i < len(s.Condition.Cells) {
			putKnown(w, cellResistance, s.Condition.Cells[i].Resistance, rack.Ohm, cell)
		}
	}
	for i, t := range s.Sensors {
		putKnown(w, temperature, t.Temperature, rack.Degree, strconv.Itoa(i+1))
	}
}
