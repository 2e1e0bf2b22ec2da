package radio

import "github.com/rackbms/rackbms/wbms"

// Losses are correlated: a share of superframes is disturbed, and in those each
// node loses its own share of packets. The figures are calibrated on TI's test
// of eight nodes, wbms.ReferenceRun. Further nodes take them in turn.
const disturbedShare = 0.135

var lossRate = [...]float64{0.055, 0.171, 0.135, 0.155, 0.113, 0.083, 0.147, 0.329}

type air struct {
	lossless     bool
	repeats      float64
	interference [wbms.Channels]float64
}

// SetLossless turns the calibrated losses off, or on again. Interference and lost nodes stay.
func (r *Radio) SetLossless(lossless bool) { r.air.lossless = lossless }

// SetInterference makes each node lose that share of its packets on those
// channels, beside its other losses. A loss of 0 clears them.
func (r *Radio) SetInterference(channels []int, loss float64) {
	for _, c := range channels {
		if c >= 0 && c < wbms.Channels {
			r.air.interference[c] = loss
		}
	}
}

// SetRepeats makes the host get that share of the replies a second time, a
// superframe later, as if their acknowledgement had been lost.
func (r *Radio) SetRepeats(share float64) { r.air.repeats = share }

// conditions is the state of the air for one superframe.
type conditions struct {
	disturbed    bool
	interference float64
}

func (r *Radio) conditions() conditions {
	superframe := int64(r.onAir.Sub(r.origin) / r.network.Superframe())
	return conditions{
		disturbed:    !r.air.lossless && r.random.Float64() < disturbedShare,
		interference: r.air.interference[r.hops[superframe%int64(len(r.hops))]],
	}
}

// path says which of a node's two packets get through. Half of all losses
// strike the command, so that the monitors run it late; the others strike the
// reply, which then comes late with what was measured on time.
func (r *Radio) path(n *node, w conditions) (down, up bool) {
	if n.lost {
		return false, false
	}
	loss := w.interference
	if w.disturbed {
		loss += (1 - loss) * n.lossRate
	}
	if loss == 0 {
		return true, true
	}
	x := r.random.Float64()
	return x >= loss/2, x >= loss
}
