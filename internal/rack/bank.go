package rack

import (
	"context"
	"time"
)

// BankHandle is a running bank, which is racks in parallel on one DC bus, as the outputs see it. Any goroutine may use it.
type BankHandle interface {
	Name() string
	// Racks returns the bank's racks, in the order of its settings.
	Racks() []Handle
	// Snapshot never blocks and is never nil. If the bank's loop has stopped, its values are unknown and its limits are zero.
	Snapshot() *BankSnapshot
	// Command passes Connect or Disconnect on to every rack. The error is a *RefusedError for
	// any other command, or if no rack accepts it.
	Command(ctx context.Context, c Command, source string) error
	// SetFault raises or clears a fault on every rack, as Handle.SetFault does.
	SetFault(code Code, detail string)
}

// BankCommands returns the commands that a bank takes.
func BankCommands() []Command { return []Command{Connect, Disconnect} }

// JoiningReason is that of a bank's limits while it holds them at zero for a rack to close.
const JoiningReason = "a rack is joining"

// BankSnapshot is a bank at one moment. It is never changed once published.
//
// Its rating, voltage, estimate and extremes are those of the connected racks, or of all while none is connected.
type BankSnapshot struct {
	Name     string
	Emulated bool
	At       Instant
	Wall     time.Time

	// State is Connected while any rack is, and Precharge while the first one closes. It is Tripped or
	// LockedOut only if every rack is latched, and otherwise Starting, Standby or Asleep.
	State State
	// Members has every rack, in the order of the settings, and Connected counts those on the bus.
	Members   []Member
	Connected int

	// Rating adds up the racks' capacities and currents.
	Rating Rating
	// Voltage is the mean of the racks' voltages, and Bus is measured on the inverter's side of the contactors.
	Voltage, Bus Maybe[Voltage]
	// Current is the sum over the connected racks, known only while each one's is.
	Current Maybe[Current]
	// Limits are for the inverter. A limit's place is in the rack that ChargeLimitedBy or DischargeLimitedBy names, if any.
	Limits                              Limits
	ChargeLimitedBy, DischargeLimitedBy string
	// Estimate has SOC, weighted by capacity, and the energies and powers. Its other fields are unknown.
	Estimate Estimate
	SOH      Maybe[Share]
	Extremes BankExtremes
}

// Power returns voltage times current, when both are known.
func (s *BankSnapshot) Power() Maybe[Power] {
	if !s.Voltage.Valid || !s.Current.Valid {
		return Maybe[Power]{}
	}
	return Some(Of(In(s.Voltage.Value, Volt)*In(s.Current.Value, Ampere), Watt))
}

// BankExtremes are the outermost live readings of a bank.
type BankExtremes struct {
	Extremes
	// These say which rack each is in, counted from 1 among the members. They are 0 when nothing is live.
	LowRack, HighRack, ColdRack, HotRack int
}

// Member is one rack of a bank.
type Member struct {
	Rack *Snapshot
	// Out is empty while the rack is on the bus.
	Out OutReason
	// Detail explains Out in a sentence, with the figures.
	Detail string
}

// Connected reports whether the rack is on the bus.
func (m *Member) Connected() bool { return m.Out == "" }

// OutReason says why a rack of a bank is not on the bus. Users' scripts rely on these strings.
type OutReason string

// The reasons.
const (
	// OutNotReady: it is starting, or lacks data that it cannot close without.
	OutNotReady OutReason = "not-ready"
	// OutDisconnected: it has not been told to connect, or has been told to disconnect.
	OutDisconnected OutReason = "disconnected"
	OutAsleep       OutReason = "asleep"
	// OutFault: it is tripped or locked out.
	OutFault OutReason = "fault"
	// OutVoltage: its voltage is too far from the bus's.
	OutVoltage OutReason = "voltage"
	// OutWaiting: it fits, and waits for its turn or for the bank to come to rest.
	OutWaiting OutReason = "waiting"
	// OutJoining: its contactors are closing.
	OutJoining OutReason = "joining"
)

// BankOrder is what a bank tells one of its racks. No order can keep a rack from tripping on its cells, or from opening.
// The zero value, which stands once the last order is older than OrderLife, allows nothing.
type BankOrder struct {
	// MayClose lets the rack begin to close. Its own checks still apply.
	MayClose bool `json:"may_close,omitempty"`
	// Peers is set while another rack is on the bus.
	Peers bool `json:"peers,omitempty"`
	// BusMeasured is set while another rack's insulation monitor measures the bus. It stands until it is changed.
	BusMeasured bool `json:"bus_measured,omitempty"`
	// Charge and Discharge are set for a short time after another rack has stopped carrying current, while the
	// inverter may still be acting on the bank's earlier limit. They are the most that this puts on the rack.
	Charge    Current `json:"charge,omitempty"`
	Discharge Current `json:"discharge,omitempty"`
}

// OrderLife is how long a BankOrder stands unless it is repeated.
const OrderLife = time.Second
