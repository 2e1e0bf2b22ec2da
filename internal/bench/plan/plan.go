// Package plan works out what a wireless rack will do before it is built: its
// timing, its channels, its balancing and its supply current. The timing is
// that of package wbms, which the emulator follows too.
//
// It imports rack and the public codecs.
package plan

import (
	"fmt"
	"math"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

// Input describes the rack.
type Input struct {
	Network wbms.Network
	// Monitors is the number on one BMU. Cells and GPIOs are what a poll reads from each.
	Monitors, Cells, GPIOs int
	// Exchange is the poll. A Reply of 0 follows from the three numbers above.
	Exchange wbms.Exchange
	// Poll is the time between polls; 0 is as fast as the link allows.
	Poll time.Duration

	CellVoltage rack.Voltage
	Capacity    rack.Charge
	// Resistor is each of the two in a cell's balancing path.
	Resistor rack.Resistance
	// Imbalance is the charge to bleed, and Stored the charge with which the rack is left standing.
	Imbalance, Stored rack.Share
}

// Plan is the result. Its JSON form is that of "rackbms plan --json".
type Plan struct {
	Nodes         int     `json:"nodes"`
	Cells         int     `json:"cells"`
	SuperframeMS  float64 `json:"superframe_ms"`
	KeepAliveMS   float64 `json:"keep_alive_ms"`
	RequestBytes  int     `json:"request_bytes"`
	ReplyBytes    int     `json:"reply_bytes"`
	MaxReplyBytes int     `json:"max_reply_bytes"`
	Slots         Slots   `json:"slots"`
	Fits          bool    `json:"fits"`
	// Problem says why the poll does not fit.
	Problem string `json:"problem,omitempty"`
	// Timing is nil if the poll does not fit.
	Timing *Timing `json:"timing"`
	// Smallest is nil if no slots would hold the poll.
	Smallest  *Smallest `json:"smallest"`
	Channels  Channels  `json:"channels"`
	Balancing Balancing `json:"balancing"`
	Supply    []Supply  `json:"supply"`

	input Input
}

// Channels is the deny list in each of its forms.
type Channels struct {
	Denied wbms.DenyList `json:"denied"`
	Usable int           `json:"usable"`
	// Mask is TI's DenyList field in hex, and Bytes is that field low byte first.
	Mask    string `json:"mask"`
	Bytes   string `json:"bytes"`
	ClearOf []int  `json:"clear_of_wifi"`
	Hops    []int  `json:"hops"`
}

// Make returns the plan, or a *rack.SettingError that names the bad input.
func Make(in Input) (Plan, error) {
	if err := in.validate(); err != nil {
		return Plan{}, err
	}
	if in.Exchange.Reply == 0 {
		in.Exchange.Reply = in.Monitors * (response(in.Cells) + response(in.GPIOs))
	}
	n, x := in.Network, in.Exchange
	p := Plan{
		Nodes: n.Nodes, Cells: n.Nodes * in.Monitors * in.Cells,
		SuperframeMS: ms(n.Superframe()), KeepAliveMS: ms(n.KeepAlivePeriod()),
		RequestBytes: x.Request, ReplyBytes: x.Reply, MaxReplyBytes: n.MaxReply(), Slots: Slots{n.UplinkSlot, n.DownlinkSlot},
		Smallest: in.smallest(), Channels: channels(n.Deny), Balancing: in.balancing(), Supply: in.supply(), input: in,
	}
	if err := n.Fits(x); err != nil {
		p.Problem = err.Error()
	} else {
		p.Fits, p.Timing = true, in.timing()
	}
	return p, nil
}

// response returns the size of a monitor's answer with that many results.
func response(results int) int {
	if results == 0 {
		return 0
	}
	return bq.ResponseOverhead + 2*results
}

func channels(d wbms.DenyList) Channels {
	m := d.Mask()
	return Channels{
		Denied: d, Usable: d.Usable(), Mask: fmt.Sprintf("%010X", m), ClearOf: append([]int{}, d.WiFi()...), Hops: d.Hops(),
		Bytes: fmt.Sprintf("% X", []byte{byte(m), byte(m >> 8), byte(m >> 16), byte(m >> 24), byte(m >> 32)}),
	}
}

func (in Input) validate() error {
	for _, err := range []error{
		in.Network.Validate(),
		within("monitors", in.Monitors, 1, bq.MaxDevice+1),
		within("cells", in.Cells, 1, 18),
		within("gpios", in.GPIOs, 0, 11),
		within("request", in.Exchange.Request, 1, 9999),
		within("reply", in.Exchange.Reply, 0, 9999),
		within("baud", in.Exchange.Baud, 1200, 12_000_000),
		within("poll", in.Poll, 0, time.Hour),
		within("cell_voltage", in.CellVoltage, rack.Volt, 5*rack.Volt),
		within("capacity", in.Capacity, rack.AmpereHour/10, 10000*rack.AmpereHour),
		within("resistor", in.Resistor, rack.Ohm, 10000*rack.Ohm),
		within("imbalance", in.Imbalance, 0, rack.Whole),
		within("stored", in.Stored, 0, rack.Whole),
	} {
		if err != nil {
			return err
		}
	}
	return nil
}

func within[T ~int | ~int32 | ~int64](key string, value, low, high T) error {
	if value < low || value > high {
		return rack.BadSetting(key, "%v is out of range; write %v to %v", value, low, high)
	}
	return nil
}

func ms(d time.Duration) float64 { return round(d.Seconds() * 1e3) }

func round(x float64) float64 { return math.Round(x*1e3) / 1e3 }
