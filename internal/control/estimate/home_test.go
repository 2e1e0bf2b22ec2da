package estimate

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/battery"
)

// home is two weeks of a home battery behind a solar inverter. Its cells take their curves and circuit from a profile.
type home struct {
	profile *cell.Profile
	seed    uint64
	// ampereHours is the true capacity, and offset what the sensor adds, in amperes.
	ampereHours, offset float64
	// sun is the mean of a day's yield over a day's use. Below 1 the battery is seldom full.
	sun float64
	// ceiling stops charging at a state of charge, as an owner who spares the cells does. At 0 it does not.
	ceiling float64
	// deadBand is the reading, in amperes, below which the sensor gives zero.
	deadBand float64
	// cooling is by how many degrees the battery is colder than one indoors.
	cooling    float64
	rowSeconds int
	// emulated chooses an emulatedPack, and not a parallelPack.
	emulated bool
}

const (
	homeDays        = 14
	homeStepSeconds = 10
)

// charger is the inverter: bulk, absorption at a voltage, and then float or rest.
type charger struct {
	absorbVolts, floatVolts, absorbSeconds, reserve float64
	absorbed                                        float64
}

func (c *charger) done() bool { return c.absorbed >= c.absorbSeconds }

// limit returns the current that it lets flow, of one that is wanted, into a source behind a resistance.
func (c *charger) limit(wanted, soc, innerVolts, ohms float64) float64 {
	if soc < 0.93 {
		c.absorbed = 0
	}
	if wanted < 0 {
		if soc <= c.reserve || innerVolts < 2.95 {
			return 0
		}
		return wanted
	}
	volts := c.absorbVolts
	if c.done() {
		volts = c.floatVolts
	}
	most := max((volts-innerVolts)/ohms, 0)
	if most < wanted {
		c.absorbed += homeStepSeconds
	}
	return min(wanted, most)
}

// household gives the current that the sun and the house want, in units of 1C.
type household struct {
	random             *rand.Rand
	sun, today, clouds float64
	appliance, left    float64
}

func (h *household) rate(seconds float64) float64 {
	const dailyUse = 0.55
	hours := math.Mod(seconds/hour, 24)
	if hours == 0 {
		h.today = h.sun * (0.25 + 1.5*h.random.Float64())
	}
	h.clouds += -h.clouds/30 + 0.1*h.random.NormFloat64()
	solar := h.today * dailyUse * math.Pi / 20 * max(math.Sin((hours-7)/10*math.Pi), 0) * max(1+h.clouds, 0)
	h.left -= homeStepSeconds
	if h.left <= 0 {
		h.appliance = 0
		if hours > 6 && hours < 23 && h.random.Float64() < 0.0025 {
			h.appliance, h.left = 0.05+0.25*h.random.Float64(), 60+600*h.random.ExpFloat64()
		}
	}
	return min(solar-0.013-h.appliance, 0.5)
}

// homeRun is a home's log, with the rows at which the battery rested or floated after a full charge.
type homeRun struct {
	measured
	restingFull []bool
}

func (h home) pack(p *cell.Profile, celsius float64, between func(low, high float64) float64) homePack {
	soc, aged := between(0.3, 0.9), between(0.8, 1.5)
	if h.emulated {
		return &emulatedPack{coulombs: p.Coulombs(), Model: battery.NewModel(battery.Config{
			Topology: rack.Topology{BMUs: 1, DeviceCells: []int{1}, DeviceSensors: 1},
			Profile:  p, Seed: h.seed, SOC: rack.Of(soc, rack.Whole), Ambient: rack.Of(celsius, rack.Degree),
		})}
	}
	return &parallelPack{
		cells: [2]homeCell{
			{coulombs: 0.52 * p.Coulombs(), resistance: 0.85 * aged, soc: soc, gap: 1, top: 1},
			{coulombs: 0.48 * p.Coulombs(), resistance: 1.2 * aged, soc: soc, gap: 1, top: 1},
		},
		quirks: quirks{
			crossing: between(0.02, 0.12), restingGap: between(0.3, 0.7), gapSeconds: between(1, 4) * hour,
			restingTop: between(0, 0.15), topSeconds: between(400, 5000),
		},
	}
}

func (h home) run() (r homeRun) {
	random := rand.New(rand.NewPCG(h.seed, 15))
	between := func(low, high float64) float64 { return low + (high-low)*random.Float64() }
	p, air := h.profile.Scaled(rack.Of(h.ampereHours, rack.AmpereHour)), between(12, 30)-h.cooling
	pack, house := h.pack(p, air, between), household{random: rand.New(rand.NewPCG(h.seed, 16)), sun: h.sun}
	inverter := charger{
		absorbVolts: between(3.44, 3.55), floatVolts: between(3.3, 3.4),
		absorbSeconds: between(900, 5400), reserve: between(0.05, 0.25),
	}
	wiring, gain, voltsError := between(0, 0.03)/h.ampereHours, between(0.99, 1.01), between(-0.004, 0.004)
	// The owner switches off for a day and a half, at the first full charge after holiday.
	holiday, offUntil := between(2, 9)*24*hour, 0.0
	var model cell.Model
	var lastAmps float64
	for step := range homeDays * 24 * 3600 / homeStepSeconds {
		seconds := float64(step * homeStepSeconds)
		warmth := 3 * math.Sin(2*math.Pi*(seconds/hour-10)/24)
		if step%60 == 0 {
			model = p.At(air + warmth)
		}
		volts, ohms, soc, celsius := pack.source(&model)
		if inverter.done() && seconds > holiday {
			holiday, offUntil = math.Inf(1), seconds+36*hour
		}
		wanted := house.rate(seconds) * h.ampereHours
		if atCeiling := h.ceiling > 0 && soc >= h.ceiling && wanted > 0; atCeiling || seconds < offUntil {
			wanted = 0
		}
		amps := inverter.limit(wanted, soc, volts, ohms+wiring)
		pack.pass(amps, &model)
		if step*homeStepSeconds%h.rowSeconds == 0 {
			// The voltage is read a moment before the current, and the offset moves with the temperature.
			volts += (amps+lastAmps)/2*(ohms-stiffness(p.Coulombs())+wiring) + voltsError + 0.0005*random.NormFloat64()
			read := amps*gain + h.offset*(1+0.03*warmth) + 0.15*random.NormFloat64()
			if math.Abs(read) < h.deadBand {
				read = 0
			}
			r.Samples = append(r.Samples, cell.Sample{
				Seconds: seconds, Amps: math.Round(read*10) / 10, Volts: math.Round(volts*1000) / 1000, Celsius: celsius,
			})
			r.truth = append(r.truth, min(soc, 1))
			r.restingFull = append(r.restingFull, inverter.done() && soc > 0.98 && amps >= 0)
		}
		lastAmps = amps
	}
	return r
}

// homeScore is in points of charge. fall is the most that the figure fell in one rest after a full charge.
type homeScore struct{ rmse, afterADay, within, sigma, fall float64 }

func (s homeScore) String() string {
	return fmt.Sprintf("%.2f, after the first day %.2f, sigma %.1f, within two sigma %.0f %%, largest fall at rest %.1f",
		s.rmse, s.afterADay, s.sigma, s.within, s.fall)
}

// play estimates the run from an unknown start.
func (r homeRun) play(p *cell.Profile) (s homeScore) {
	tracker := NewTracker(DefaultSettings(), p, rack.Maybe[rack.Share]{})
	rows, peak := float64(len(r.Samples)), 0.0
	for i, x := range r.Samples {
		soc, sigma := tracker.Add(x)
		miss := 100 * (soc - r.truth[i])
		s.rmse += miss * miss / rows
		if x.Seconds >= 24*hour {
			s.afterADay += miss * miss / (rows * (homeDays - 1) / homeDays)
		}
		s.sigma += 100 * sigma / rows
		if math.Abs(miss) <= 200*sigma {
			s.within += 100 / rows
		}
		if !r.restingFull[i] {
			peak = 0
		}
		peak = max(peak, soc)
		s.fall = max(s.fall, 100*(peak-soc))
	}
	s.rmse, s.afterADay = math.Sqrt(s.rmse), math.Sqrt(s.afterADay)
	return s
}

var homes = flag.Int("homes", 6, "how many runs of each duty TestAccuracyInAHome makes, up to 100")

// Each make of cell is estimated with the profile of each other, a capacity 10 % out and an offset of 2 A.
// The estimator's constants were chosen on seeds below 300.
func TestAccuracyInAHome(t *testing.T) {
	var logs []measured
	for _, name := range []string{"dyn_10_P15", "dyn_20_P25", "dyn_10_P45", "dyn_10_N05"} {
		logs = append(logs, readRun(t, "a123-26650/"+name))
	}
	makes := map[string]*cell.Profile{
		"A123":     fit(t, 2.5, readTable(t, "a123-26650"), logs...),
		"Berkeley": fit(t, 1.2, readTable(t, "berkeley-18650"), readRun(t, "berkeley-18650/flatzone_P25")),
		"built-in": cell.LFP280(),
	}
	pairs := [][2]string{
		{"A123", "built-in"}, {"built-in", "A123"}, {"Berkeley", "built-in"},
		{"built-in", "Berkeley"}, {"A123", "Berkeley"}, {"Berkeley", "A123"},
	}
	for k, duty := range []struct {
		name string
		home
		// The means of the error and of the percentage of rows beyond two sigma may reach these, and so may a fall.
		most, mostBeyond, mostFall float64
	}{
		{"often full, cells in parallel", home{sun: 2}, 3, 10, 3},
		{"often full, the emulator's cells", home{sun: 2, emulated: true}, 3, 10, 3},
		{"often full, the capacity right", home{sun: 2.5, ampereHours: 280}, 3, 10, 3},
		{"never full", home{sun: 1.2, ceiling: 0.85}, 7, 15, 3},
		{"a dead band", home{sun: 2, deadBand: 2.5}, 4, 10, 3},
		// A cold battery does not always keep to the 3 points of the others.
		{"cold", home{sun: 2, cooling: 18}, 5, 15, 5},
	} {
		t.Run(duty.name, func(t *testing.T) {
			t.Parallel()
			var all homeScore
			for i := range *homes {
				h, pair, n := duty.home, pairs[i%len(pairs)], float64(*homes)
				// Four rounds give each pair both errors of the capacity with both offsets.
				round := i / len(pairs)
				h.ampereHours = cmp.Or(h.ampereHours, []float64{252, 308}[(i+round)%2])
				h.offset = []float64{2, -2}[(i%len(pairs)/2+round/2)%2]
				h.profile, h.seed, h.rowSeconds = makes[pair[0]], uint64(1001+100*k+i), 60
				s := h.run().play(makes[pair[1]].Scaled(280 * rack.AmpereHour))
				t.Logf("%-8s as %-8s %v", pair[0], pair[1], s)
				all = homeScore{
					all.rmse + s.rmse/n, all.afterADay + s.afterADay/n,
					all.within + s.within/n, all.sigma + s.sigma/n, max(all.fall, s.fall),
				}
			}
			t.Logf("the mean             %v", all)
			atMost(t, "the mean error", all.rmse, duty.most)
			atMost(t, "the percentage of rows beyond two sigma", 100-all.within, duty.mostBeyond)
			atMost(t, "the largest fall in a rest after full", all.fall, duty.mostFall)
			atMost(t, "the mean sigma", all.sigma, 2*all.rmse+2)
		})
	}
}
