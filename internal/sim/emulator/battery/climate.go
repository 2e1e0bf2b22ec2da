package battery

import "github.com/rackbms/rackbms/internal/rack"

// Climate is what surrounds the cells. The zero value is forced air, as warm as at the start.
type Climate struct {
	// WarmerBy is how much warmer the air is than at the start.
	WarmerBy rack.Temperature
	// StillAir is set while no fan runs, which leaves a third of the cooling.
	StillAir bool
	// Heated is set while a heater gives each 280 Ah cell 20 W, which warms it by 13 K an hour.
	Heated bool
}

func (c Climate) wattsPerKelvinAh() float64 {
	if c.StillAir {
		return wattsPerKelvinAh / 3
	}
	return wattsPerKelvinAh
}

func (c Climate) heaterWattsPerAh() float64 {
	if c.Heated {
		return 20.0 / 280
	}
	return 0
}

// SetClimate changes what surrounds the cells, from the last whole second on.
func (m *Model) SetClimate(c Climate) { m.climate = c }
