// Package wbms holds what a host needs to know about TI's wireless battery
// management network: its settings and timing, its channels, the raw command
// that reaches the monitors, the other commands as data, and the link figures.
//
// To poll every node, and to read the replies:
//
//	port.Write(wbms.AppendRaw(nil, wbms.Broadcast, sealedMonitorCommands))
//	...
//	if reply, ok := wbms.ParseReply(frame); ok {
//		use(reply.Node, reply.Data, reply.Ticks)
//	}
//
// To learn what that poll costs:
//
//	n := wbms.DefaultNetwork()
//	n.Superframe()                   // 16.48ms
//	n.Latency(wbms.ReferencePoll, 0) // 24.1ms at best, 40.6ms at worst
//
// Only the raw command is public. The others come from a CommandSet.
//
// Of this module, the package imports unpi, and the helpers that read its files.
package wbms

import "github.com/rackbms/rackbms/internal/rack"

const (
	// MaxNodes is the most nodes that one main node serves.
	MaxNodes = 32
	// Baud is the usual rate of the main node's UART.
	Baud = 921600
)

// Network is the main node's network configuration.
type Network struct {
	ID int `toml:"network_id" help:"The network's number, 0 to 0xFFFF; racks within radio range need different ones."`
	// Nodes is the number of uplink slots, one for each BMU.
	Nodes             int      `toml:"-"`
	UplinkSlot        Slot     `toml:"uplink_slot" help:"Each node's time to reply, in units of 16 us; longer replies need more."`
	DownlinkSlot      Slot     `toml:"downlink_slot" help:"The main node's time to send, in units of 16 us."`
	Turnaround        Slot     `toml:"turnaround" help:"The gap from the last uplink to the next downlink, in units of 16 us."`
	MinNodes          int      `toml:"min_nodes" help:"The fewest nodes with which the network forms; 0 means all of them."`
	Retries           int      `toml:"retries" help:"How often the main node repeats a command that a node did not answer."`
	KeepAliveInterval int      `toml:"keep_alive_interval" help:"Superframes between contacts in keep-alive mode."`
	SkipIntervals     int      `toml:"skip_intervals" help:"TI's reserved NumSkipRxInt field."`
	Deny              DenyList `toml:"deny" help:"Channels not to use, such as \"wifi6, 33-36\"; 15 of the 37 must stay."`
}

// DefaultNetwork returns the settings of TI's test of eight nodes.
func DefaultNetwork() Network {
	return Network{
		ID: 0xDDDD, Nodes: 8, UplinkSlot: 90, DownlinkSlot: 310, Turnaround: 40,
		Retries: 3, KeepAliveInterval: 17, SkipIntervals: 3,
	}
}

// Quorum returns the number of nodes that must join before the network carries data.
func (n Network) Quorum() int {
	if n.MinNodes == 0 {
		return n.Nodes
	}
	return n.MinNodes
}

// Validate says what is wrong with the first bad setting, naming its key.
func (n Network) Validate() error {
	for _, r := range []struct {
		key              string
		value, low, high int
	}{
		{"network_id", n.ID, 0, 0xFFFF},
		{"nodes", n.Nodes, 1, MaxNodes},
		{"uplink_slot", int(n.UplinkSlot), int(SmallestUplink(0)), 0xFF},
		{"turnaround", int(n.Turnaround), 0, 0xFF},
		{"downlink_slot", int(n.DownlinkSlot), int(n.Turnaround + slotFor(airTime(longestMonitorCommand))), 0xFFFF},
		{"min_nodes", n.MinNodes, 0, n.Nodes},
		{"retries", n.Retries, 0, 0xFF},
		{"keep_alive_interval", n.KeepAliveInterval, 1, 0xFF},
		{"skip_intervals", n.SkipIntervals, 0, 0xFF},
	} {
		if r.value < r.low || r.value > r.high {
			return rack.BadSetting(r.key, "%d is out of range; write %d to %d", r.value, r.low, r.high)
		}
	}
	if err := n.Deny.Validate(); err != nil {
		return rack.BadSetting("deny", "%v", err)
	}
	return nil
}
