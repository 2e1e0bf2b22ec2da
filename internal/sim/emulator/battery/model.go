package battery

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
)

// Config describes a string of modelled cells.
type Config struct {
	Topology rack.Topology
	// Profile is the built-in 280 Ah LFP cell if nil.
	Profile *cell.Profile
	Seed    uint64
	// SOC is the cells' mean state of charge at Start, and SOCSpread its standard deviation.
	SOC, SOCSpread rack.Share
	Ambient        rack.Temperature
	Start          rack.Instant
}

// slowStep is how often charge, lags and heat move. The ohmic drop follows the current at once.
const slowStep = time.Second

// Standard deviations between the cells of a healthy rack.
const (
	capacitySpread   = 0.005
	resistanceSpread = 0.03
	coolingSpread    = 0.04
	airSpreadKelvin  = 0.2
)

// A 280 Ah cell weighs 5.4 kg, and in forced air settles about 10 K warm at 0.5C.
const (
	joulesPerKelvinAh = 5400.0 / 280
	wattsPerKelvinAh  = 1.5 / 280
)

// An overdriven cell's chemistry holds its voltage between these.
const floorVolts, ceilingVolts = 0, 5

// Model is a string of equivalent circuits with hysteresis, each warmed by its own losses.
type Model struct {
	profile *cell.Profile
	cells   []modelCell
	// sensorCell[s-1] is the index of the cell that sensor s touches.
	sensorCell []int

	now, stepped rack.Instant
	current      rack.Current
	// coulombs and ampSquaredSeconds are the integrals of the current and its square since stepped.
	coulombs, ampSquaredSeconds float64
	lagAmps                     [cell.Lags]float64
	meanCelsius                 float64
	climate                     Climate

	// Cell k's voltage is emf[k] + ohms[k] * current, in microvolts.
	emf, ohms    []float64
	stringOhms   rack.Resistance
	voltages     []rack.Voltage
	temperatures []rack.Temperature
}

type modelCell struct {
	soc, branch, celsius float64
	// As made, and as degraded: 1/coulombs, and resistance over the profile's.
	madePerCoulomb, madeResistance float64
	perCoulomb, resistance         float64
	cooling, airCelsius            float64
	leakAmps, drainAmps            float64
	// drainAhead corrects for a drain that changed between slow steps: it is what
	// drainAmps would have drawn since the last one, less what was drawn.
	drainAhead float64
}

// NewModel returns rested cells, midway between their two voltage curves.
func NewModel(c Config) *Model {
	if c.Profile == nil {
		c.Profile = cell.LFP280()
	}
	n := c.Topology.Cells()
	m := &Model{
		profile: c.Profile, cells: make([]modelCell, n), sensorCell: sensorCells(c.Topology),
		now: c.Start, stepped: c.Start, meanCelsius: rack.In(c.Ambient, rack.Degree),
		emf: make([]float64, n), ohms: make([]float64, n),
		voltages: make([]rack.Voltage, n), temperatures: make([]rack.Temperature, c.Topology.Sensors()),
	}
	random := rand.New(rand.NewPCG(c.Seed, 0xce11))
	// Makers grade their cells, so the tails are cut off.
	deviation := func(sigma float64) float64 {
		for {
			if x := random.NormFloat64(); math.Abs(x) <= 2.5 {
				return x * sigma
			}
		}
	}
	for k := range m.cells {
		x := &m.cells[k]
		x.soc = min(max(rack.In(c.SOC, rack.Whole)+deviation(rack.In(c.SOCSpread, rack.Whole)), 0), 1)
		x.madePerCoulomb = 1 / (c.Profile.Coulombs() * (1 + deviation(capacitySpread)))
		x.madeResistance = 1 + deviation(resistanceSpread)
		x.perCoulomb, x.resistance = x.madePerCoulomb, x.madeResistance
		x.cooling = 1 + deviation(coolingSpread)
		x.airCelsius = m.meanCelsius + deviation(airSpreadKelvin)
		x.celsius = x.airCelsius
	}
	m.step()
	return m
}

// sensorCells puts each sensor on the cell that names it as its nearest, and
// a monitor's other sensors on its top cell.
func sensorCells(t rack.Topology) []int {
	sensorCell := make([]int, t.Sensors())
	for s := range sensorCell {
		first, count := t.CellsOf(t.AtSensor(rack.Sensor(s + 1)).Device)
		sensorCell[s] = int(first) + count - 2
	}
	for c := t.Cells(); c >= 1; c-- {
		if s := t.SensorNear(rack.Cell(c)); s != 0 {
			sensorCell[s-1] = c - 1
		}
	}
	return sensorCell
}

// Advance implements Pack.
func (m *Model) Advance(to rack.Instant) {
	for to > m.now {
		due := m.stepped.Add(slowStep)
		until := min(to, due)
		amps, seconds := rack.In(m.current, rack.Ampere), until.Sub(m.now).Seconds()
		m.coulombs += amps * seconds
		m.ampSquaredSeconds += amps * amps * seconds
		m.now = until
		if until == due {
			m.step()
		}
	}
}

// step brings the slow states up to now.
func (m *Model) step() {
	seconds := m.now.Sub(m.stepped).Seconds()
	model := m.profile.At(m.meanCelsius)
	joules := m.ampSquaredSeconds * model.Ohms
	for k := range m.lagAmps {
		if seconds > 0 {
			m.lagAmps[k] -= (m.coulombs/seconds - m.lagAmps[k]) * math.Expm1(-seconds/model.LagSeconds[k])
		}
		joules += model.LagOhms[k] * m.lagAmps[k] * m.lagAmps[k] * seconds
	}
	lagVolts := model.LagVolts(&m.lagAmps)
	// The cells differ by a few degrees, over which resistance is nearly linear.
	perKelvin := m.profile.At(m.meanCelsius+1).Ohms/model.Ohms - 1
	heating := joules / (joulesPerKelvinAh * m.profile.Coulombs() / 3600)
	cooling := seconds * m.climate.wattsPerKelvinAh() / joulesPerKelvinAh
	// The air's change and the heater act alike on every cell.
	warmerAir, heated := rack.In(m.climate.WarmerBy, rack.Degree), seconds*m.climate.heaterWattsPerAh()/joulesPerKelvinAh

	sum, stringOhms := 0.0, 0.0
	for k := range m.cells {
		x := &m.cells[k]
		moved := (m.coulombs - (x.leakAmps+x.drainAmps)*seconds + x.drainAhead) * x.perCoulomb
		x.drainAhead = 0
		x.soc += moved
		x.branch = m.profile.Branch(x.branch, moved)
		temperatureFactor := 1 + perKelvin*(x.celsius-m.meanCelsius)
		if temperatureFactor < 0.5 {
			temperatureFactor = 0.5
		}
		resistance := x.resistance * temperatureFactor
		x.celsius += heated + heating*resistance - cooling*x.cooling*(x.celsius-x.airCelsius-warmerAir)
		sum += x.celsius

		rest := model.Rest(x.soc, x.branch)
		if rest < floorVolts {
			rest = floorVolts
		} else if rest > ceilingVolts {
			rest = ceilingVolts
		}
		m.ohms[k] = model.Ohms * resistance
		stringOhms += m.ohms[k]
		m.emf[k] = (rest + lagVolts*resistance - m.ohms[k]*x.drainAmps) * float64(rack.Volt)
	}
	m.stringOhms = rack.Of(stringOhms, rack.Ohm)
	m.meanCelsius = sum / float64(len(m.cells))
	m.stepped, m.coulombs, m.ampSquaredSeconds = m.now, 0, 0
	for s, k := range m.sensorCell {
		m.temperatures[s] = rack.Temperature(m.cells[k].celsius * float64(rack.Degree))
	}
	m.refresh()
}

func (m *Model) refresh() {
	microamps := float64(m.current)
	ohms, voltages := m.ohms[:len(m.emf)], m.voltages[:len(m.emf)]
	for k, emf := range m.emf {
		voltages[k] = rack.Voltage(emf + ohms[k]*microamps)
	}
}

// SetCurrent implements Pack.
func (m *Model) SetCurrent(i rack.Current) {
	if i != m.current {
		m.current = i
		m.refresh()
	}
}

// SetDrain implements Pack.
func (m *Model) SetDrain(c rack.Cell, i rack.Current) {
	k, x := c-1, &m.cells[c-1]
	more := rack.In(i, rack.Ampere) - x.drainAmps
	x.drainAmps += more
	x.drainAhead += more * m.now.Sub(m.stepped).Seconds()
	m.emf[k] -= m.ohms[k] * more * float64(rack.Volt)
	m.voltages[k] = rack.Voltage(m.emf[k] + m.ohms[k]*float64(m.current))
}

// Current implements Pack.
func (m *Model) Current() rack.Current { return m.current }

// Resistance returns the ohmic resistance of the whole string.
func (m *Model) Resistance() rack.Resistance { return m.stringOhms }

// Voltages implements Pack.
func (m *Model) Voltages() []rack.Voltage { return m.voltages }

// Temperatures implements Pack.
func (m *Model) Temperatures() []rack.Temperature { return m.temperatures }

// SOC returns a cell's true state of charge. An overdriven cell's lies outside 0 to 100 %.
func (m *Model) SOC(c rack.Cell) rack.Share {
	x := &m.cells[c-1]
	drawn := (x.leakAmps+x.drainAmps)*m.now.Sub(m.stepped).Seconds() - x.drainAhead
	return rack.Of(x.soc+(m.coulombs-drawn)*x.perCoulomb, rack.Whole)
}

// Degrade sets a cell's capacity and resistance as factors of what it was made
// with, and its self-discharge. Its state of charge stays. Degrade(c, 1, 1, 0) mends it.
func (m *Model) Degrade(c rack.Cell, capacityFactor, resistanceFactor float64, leak rack.Current) {
	m.step()
	x := &m.cells[c-1]
	x.perCoulomb, x.resistance = x.madePerCoulomb/capacityFactor, x.madeResistance*resistanceFactor
	x.leakAmps = rack.In(leak, rack.Ampere)
	m.step()
}
