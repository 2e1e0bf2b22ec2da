package wbms

import (
	"fmt"
	"strconv"
	"strings"
)

// MAC is a node's 64-bit address, such as 00:12:4B:00:1C:AA:BB:01.
type MAC uint64

func (m MAC) String() string {
	return strings.ReplaceAll(fmt.Sprintf("% X", []byte{
		byte(m >> 56), byte(m >> 48), byte(m >> 40), byte(m >> 32), byte(m >> 24), byte(m >> 16), byte(m >> 8), byte(m),
	}), " ", ":")
}

// MarshalText writes the address as String does.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads six or eight bytes of hex, high byte first, with or without separators.
func (m *MAC) UnmarshalText(text []byte) error {
	digits := strings.NewReplacer(":", "", "-", "", " ", "", ".", "", "0x", "").Replace(strings.ToLower(string(text)))
	v, err := strconv.ParseUint(digits, 16, 64)
	if err != nil || len(digits) != 16 && len(digits) != 12 {
		return fmt.Errorf(`cannot read %q as a MAC address; write one such as "00:12:4B:00:1C:AA:BB:01"`, text)
	}
	*m = MAC(v)
	return nil
}

// CanBringUp reports whether the set has the commands that BringUp needs.
func (s *CommandSet) CanBringUp(selective bool) bool {
	if selective {
		return s.Has(Reset, SetMode, SetNetwork, JoinSelective, AddNode, Start)
	}
	return s.Has(Reset, SetMode, SetNetwork, JoinOpen, Start)
}

// BringUp returns the commands that start a network, in order. Node k is the
// one with address macs[k-1]. With no addresses joining is open, and nodes get
// their numbers in the order in which they happen to join.
func (s *CommandSet) BringUp(n Network, macs []MAC) ([]Request, error) {
	if err := n.Validate(); err != nil {
		return nil, err
	}
	if len(macs) != 0 && len(macs) != n.Nodes {
		return nil, fmt.Errorf("%d MAC addresses are given for %d nodes; give one for each", len(macs), n.Nodes)
	}
	rows, seen := make([]Fields, len(macs)), map[MAC]int{}
	for i, mac := range macs {
		if other := seen[mac]; other != 0 {
			return nil, fmt.Errorf("nodes %d and %d both have the MAC address %v; give each its own", other, i+1, mac)
		}
		seen[mac], rows[i] = i+1, NodeFields(i+1)
		rows[i]["mac"], rows[i]["nodes"] = uint64(mac), uint64(n.Nodes)
	}
	calls := []Call{{Command: Reset}, {Command: SetMode}, {Command: SetNetwork, Values: n.Fields()}, {Command: JoinOpen}}
	if len(macs) > 0 {
		calls[len(calls)-1].Command = JoinSelective
		if d := s.commands[AddNode]; d != nil && len(d.each) > 0 {
			calls = append(calls, Call{Command: AddNode, Values: Fields{"nodes": uint64(n.Nodes)}, Each: rows})
		} else {
			for _, row := range rows {
				calls = append(calls, Call{Command: AddNode, Values: row})
			}
		}
	}
	var steps []Request
	for _, call := range append(calls, Call{Command: Start}) {
		step, err := s.request(call.Command, call.Values, call.Each)
		if err != nil {
			return nil, err
		}
		steps = append(steps, step)
	}
	return steps, nil
}

func (n *Network) numbers() map[string]*int {
	return map[string]*int{
		"network_id": &n.ID, "nodes": &n.Nodes, "min_nodes": &n.MinNodes, "retries": &n.Retries,
		"uplink_slot": (*int)(&n.UplinkSlot), "downlink_slot": (*int)(&n.DownlinkSlot), "turnaround": (*int)(&n.Turnaround),
		"keep_alive_interval": &n.KeepAliveInterval, "skip_intervals": &n.SkipIntervals,
	}
}

// Fields returns the values for a set-network command.
func (n Network) Fields() Fields {
	n.MinNodes = n.Quorum()
	values := Fields{"usable_channels": n.Deny.Mask(), "denied_channels": uint64(n.Deny)}
	for name, p := range n.numbers() {
		values[name] = uint64(*p)
	}
	return values
}

// With returns n with the settings that a set-network command holds.
func (n Network) With(values Fields) Network {
	for name, p := range n.numbers() {
		if v, ok := values[name]; ok {
			*p = int(min(v, 1<<30))
		}
	}
	if v, ok := values["usable_channels"]; ok {
		n.Deny = DenyListOfMask(v)
	}
	if v, ok := values["denied_channels"]; ok {
		n.Deny = DenyList(v & allChannels)
	}
	return n
}
