package cell

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const fileVersion = 1

// file is a Profile as it is stored.
type file struct {
	Version  int           `toml:"version,required" help:"The version of this format."`
	Capacity rack.Charge   `toml:"capacity,required" help:"The charge between empty and full."`
	Crossing rack.Share    `toml:"crossing,required" help:"The share of the capacity that takes the cell from one curve to the other."`
	Knee     rack.Share    `toml:"knee" help:"The current, as a share of 1C, beyond which the second and third lags grow ever less. Without it they are linear."`
	Tested   rack.Share    `toml:"tested_rate" help:"The highest lasting current of the tests, as a share of 1C. Without it, 100 %."`
	Circuits []fileCircuit `toml:"circuit,required" help:"The answer to current at one temperature."`
	Curves   []fileCurves  `toml:"curves,required" help:"The voltage at rest at one temperature."`
}

type fileCircuit struct {
	Temperature  rack.Temperature `toml:"temperature,required" help:"The cell's temperature."`
	Milliohms    float64          `toml:"r0_mohm,required" help:"The resistance that answers at once."`
	LagMilliohms []float64        `toml:"lag_mohm,required" help:"The resistance of each of up to three lags."`
	LagSeconds   []float64        `toml:"lag_s,required" help:"The time constant of each lag."`
	Error        rack.Voltage     `toml:"error,required" help:"The root mean square of what the profile leaves unexplained."`
}

type fileCurves struct {
	Temperature rack.Temperature `toml:"temperature,required" help:"The cell's temperature."`
	Discharge   []float64        `toml:"discharge_v,required,long" help:"The voltage after discharging, in equal steps from empty to full."`
	Charge      []float64        `toml:"charge_v,required,long" help:"The voltage after charging, in equal steps from empty to full."`
}

// Load reads a profile from a file, or returns the built-in one of that name.
func Load(path string) (*Profile, error) {
	for _, b := range builtIns {
		if b.name == path {
			return b.profile(), nil
		}
	}
	source, err := tomlfile.Open(path)
	if err != nil {
		return nil, err
	}
	return decode(source)
}

func decode(source *tomlfile.File) (*Profile, error) {
	if version, _ := strconv.Atoi(source.Text("version")); version > fileVersion {
		const problem = "is %d, and this program reads cell profiles up to version %d; use a newer rackbms"
		return nil, source.Explain(rack.BadSetting("version", problem, version, fileVersion))
	}
	var f file
	if err := source.Decode(&f); err != nil {
		return nil, err
	}
	p := &Profile{capacity: f.Capacity, crossing: rack.In(f.Crossing, rack.Whole), knee: rack.In(f.Knee, rack.Whole)}
	p.testedRate = rack.In(f.Tested, rack.Whole)
	for _, x := range f.Circuits {
		c := Circuit{Celsius: rack.In(x.Temperature, rack.Degree), Ohms: x.Milliohms / 1000}
		c.ErrorVolts = rack.In(x.Error, rack.Volt)
		for k := range Lags {
			c.LagSeconds[k] = candidateSeconds[plainChoice.lags[k]]
			if k < len(x.LagSeconds) {
				c.LagOhms[k], c.LagSeconds[k] = x.LagMilliohms[k]/1000, x.LagSeconds[k]
			}
		}
		p.circuits = append(p.circuits, c)
	}
	for _, x := range f.Curves {
		c := newCurves(rack.In(x.Temperature, rack.Degree), evenKnots(x.Discharge), evenKnots(x.Charge))
		c.makeMonotonic()
		p.curves = append(p.curves, c)
	}
	return p, nil
}

func evenKnots(volts []float64) []knot {
	knots := make([]knot, len(volts))
	for i, v := range volts {
		knots[i] = knot{float64(i) / float64(len(volts)-1), v}
	}
	return knots
}

// CheckCapacity reports a capacity that no cell, or group of parallel cells, has.
func CheckCapacity(c rack.Charge) error {
	if c < rack.MilliampereHour || c > 1e5*rack.AmpereHour {
		return fmt.Errorf("is %v; it must lie between 1 mAh and 100 kAh", c)
	}
	return nil
}

// Validate reports the first value that cannot be used.
func (f *file) Validate() error {
	if err := CheckCapacity(f.Capacity); err != nil {
		return tomlfile.Under("capacity", err)
	}
	switch {
	case f.Version < 1:
		return rack.BadSetting("version", "is %d; write %d", f.Version, fileVersion)
	case f.Crossing < rack.Percent/10 || f.Crossing > rack.Whole:
		return rack.BadSetting("crossing", "is %v; it must lie between 0.1 and 100 %%", f.Crossing)
	case f.Knee < 0:
		return rack.BadSetting("knee", "is %v; it cannot be negative", f.Knee)
	case f.Tested < 0:
		return rack.BadSetting("tested_rate", "is %v; it cannot be negative", f.Tested)
	case len(f.Circuits) == 0:
		return rack.BadSetting("circuit", "is empty; a profile needs at least one [[circuit]]")
	case len(f.Curves) == 0:
		return rack.BadSetting("curves", "is empty; a profile needs at least one [[curves]]")
	}
	before := rack.Temperature(math.MinInt32)
	for i, c := range f.Circuits {
		if err := cmp.Or(checkTemperature(c.Temperature, before), c.check()); err != nil {
			return tomlfile.Under(tomlfile.Item("circuit", i), err)
		}
		before = c.Temperature
	}
	before = math.MinInt32
	for i, c := range f.Curves {
		if err := cmp.Or(checkTemperature(c.Temperature, before), c.check()); err != nil {
			return tomlfile.Under(tomlfile.Item("curves", i), err)
		}
		before = c.Temperature
	}
	return nil
}

func checkTemperature(t, before rack.Temperature) error {
	switch celsius := rack.In(t, rack.Degree); {
	case celsius < Coldest || celsius > Hottest:
		return rack.BadSetting("temperature", "is %v; it must lie between %d and %d C", t, Coldest, Hottest)
	case t <= before:
		return rack.BadSetting("temperature", "is %v, after %v; list each temperature once, the coldest first", t, before)
	}
	return nil
}

func (c *fileCircuit) check() error {
	const mostMilliohms = 1e6
	switch {
	case !(c.Milliohms > 0 && c.Milliohms <= mostMilliohms):
		return rack.BadSetting("r0_mohm", "is %g; it must be above 0 and at most a million", c.Milliohms)
	case len(c.LagMilliohms) > Lags || len(c.LagMilliohms) != len(c.LagSeconds):
		return rack.BadSetting("lag_mohm", "has %d values and lag_s has %d; give each the same number, at most %d", len(c.LagMilliohms), len(c.LagSeconds), Lags)
	case c.Error <= 0 || c.Error > rack.Volt/2:
		return rack.BadSetting("error", "is %v; it must be above 0 and at most 500 mV", c.Error)
	}
	for k, seconds := range c.LagSeconds {
		if r := c.LagMilliohms[k]; !(r >= 0 && r <= mostMilliohms) {
			return rack.BadSetting("lag_mohm", "holds %g; each must lie between 0 and a million", r)
		}
		outOfOrder := k > 0 && seconds <= c.LagSeconds[k-1]
		if !(seconds >= 0.1 && seconds <= 1e6) || outOfOrder {
			return rack.BadSetting("lag_s", "holds %g; each must lie between 0.1 and a million, the shortest first", seconds)
		}
	}
	return nil
}

func (c *fileCurves) check() error {
	if err := cmp.Or(checkVolts("discharge_v", c.Discharge), checkVolts("charge_v", c.Charge)); err != nil {
		return err
	}
	if both := newCurves(0, evenKnots(c.Discharge), evenKnots(c.Charge)); both.crossed() {
		return rack.BadSetting("charge_v", "lies below discharge_v; swap the two")
	}
	return nil
}

func checkVolts(key string, volts []float64) error {
	for _, v := range volts {
		if !(v >= leastVolts && v <= mostVolts) {
			return rack.BadSetting(key, "holds %g, which is not the voltage of one cell in volts", v)
		}
	}
	if len(volts) < leastKnots || volts[len(volts)-1] <= volts[0] {
		return rack.BadSetting(key, "needs at least %d voltages, rising from empty to full", leastKnots)
	}
	return nil
}

// File returns the profile as Load reads it.
func (p *Profile) File() []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "# A cell profile for rackbms.\nversion = %d\ncapacity = %q\n", fileVersion, p.capacity)
	fmt.Fprintf(&b, "# The share of the capacity that takes the cell from one curve to the other.\ncrossing = %q\n", rack.Of(p.crossing, rack.Whole))
	if p.knee > 0 {
		fmt.Fprintf(&b, "# The current, as a share of 1C, beyond which the second and third lags grow ever less.\nknee = %q\n", rack.Of(p.knee, rack.Whole))
	}
	if p.testedRate > 0 {
		b.WriteString("# The highest lasting current of the tests, as a share of 1C. Beyond it the voltage is trusted less.\n")
		fmt.Fprintf(&b, "tested_rate = %q\n", rack.Of(p.testedRate, rack.Whole))
	}
	b.WriteString("\n# The answer to current: r0 at once, and each lag with its time constant.\n# The error is what the profile leaves unexplained.")
	for _, c := range p.circuits {
		var milliohms, seconds []string
		for k := range Lags {
			milliohms, seconds = append(milliohms, figure(c.LagOhms[k]*1000)), append(seconds, figure(c.LagSeconds[k]))
		}
		fmt.Fprintf(&b, "\n[[circuit]]\ntemperature = %q\nr0_mohm = %s\nlag_mohm = [%s]\nlag_s = [%s]\nerror = \"%.1f mV\"\n",
			rack.Of(c.Celsius, rack.Degree), figure(c.Ohms*1000),
			strings.Join(milliohms, ", "), strings.Join(seconds, ", "), c.ErrorVolts*1000)
	}
	b.WriteString("\n# The voltage at rest, in equal steps from empty to full.")
	for i := range p.curves {
		c := &p.curves[i]
		fmt.Fprintf(&b, "\n[[curves]]\ntemperature = %q\n", rack.Of(c.celsius, rack.Degree))
		c.write(&b, "discharge_v", -1)
		c.write(&b, "charge_v", 1)
	}
	return b.Bytes()
}

// figure writes a number to four significant digits.
func figure(x float64) string {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'e', 3, 64), 64)
	return strconv.FormatFloat(x, 'f', -1, 64)
}

func (c *curves) write(b *bytes.Buffer, key string, branch float64) {
	const perLine = 10
	b.WriteString(key + " = [\n")
	for first := 0; first <= steps; first += perLine {
		b.WriteString(" ")
		for _, p := range c.points[first:min(first+perLine, steps+1)] {
			fmt.Fprintf(b, " %.5f,", p.mid+branch*p.half)
		}
		fmt.Fprintf(b, " # from %d %%\n", first*100/steps)
	}
	b.WriteString("]\n")
}
