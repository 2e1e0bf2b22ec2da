package health

import "math"

const (
	// heatSeconds smooths each sensor, so that one odd reading is no finding.
	heatSeconds = 120
	// greatestKelvins is the most that one reading moves it, however long after the last it comes.
	greatestKelvins = 2
	// warmSamples are needed before a sensor is judged.
	warmSamples = 3
	// perKelvin is the share by which a cell's resistance falls as it warms.
	perKelvin = 0.03
)

// heat compares each sensor with the median sensor.
type heat struct {
	sensors []sensor
	// celsius is the median, or NaN.
	celsius float64
}

type sensor struct {
	// above is smoothed over samples, and zero while there are none.
	above   float64
	samples int
	// hot is the sensor's excess when it stood apart, with the median at the time. Zero is none.
	hot, beside float64
}

func (h *heat) add(celsius []float64, seconds float64, s *sorter) {
	h.celsius = s.medianOf(celsius)
	share := min(-math.Expm1(-seconds/heatSeconds), 1.0/warmSamples)
	for i, c := range celsius {
		x := &h.sensors[i]
		if math.IsNaN(c) {
			// What is no longer measured fades.
			x.above -= x.above * share
			continue
		}
		x.samples++
		switch change := c - h.celsius - x.above; {
		case x.samples == 1:
			x.above += change
		case share*float64(x.samples) < 1:
			x.above += clamp(change/float64(x.samples), -greatestKelvins, greatestKelvins)
		default:
			x.above += clamp(change*share, -greatestKelvins, greatestKelvins)
		}
	}
}

// judge notes the sensors that stand apart now. With keepWorst, earlier ones stay.
func (h *heat) judge(keepWorst bool, s *sorter) {
	_, sigma := s.spread(len(h.sensors), func(i int) float64 { return h.sensors[i].above })
	for i := range h.sensors {
		x := &h.sensors[i]
		if !keepWorst {
			x.hot = 0
		}
		if x.samples >= warmSamples && x.above > max(x.hot, tailSigmas*sigma) && !math.IsNaN(h.celsius) {
			x.hot, x.beside = x.above, h.celsius
		}
	}
}
