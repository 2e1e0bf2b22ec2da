package cli

import (
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/bench/plan"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

type planCommand struct {
	Nodes             int           `default:"8" aliases:"bmus" help:"Nodes in the network, one for each BMU."`
	UplinkSlot        wbms.Slot     `default:"90" help:"Each node's slot, in units of 16 us."`
	DownlinkSlot      wbms.Slot     `default:"310" help:"The main node's slot, in units of 16 us."`
	Turnaround        wbms.Slot     `default:"40" help:"The gap before the downlink, in units of 16 us."`
	Retries           int           `default:"3" help:"The most retries of one poll."`
	KeepAliveInterval int           `default:"17" help:"Superframes between contacts in keep-alive mode."`
	Baud              int           `default:"921600" help:"The rate of the main node's UART."`
	Poll              time.Duration `default:"0s" help:"The time between polls; 0s is as fast as the link allows."`

	Monitors int `default:"4" help:"Monitors on each BMU."`
	Cells    int `default:"13" help:"Cells on each monitor."`
	GPIOs    int `default:"2" name:"gpios" help:"GPIO results that a poll reads from each monitor."`
	Request  int `default:"19" help:"Bytes of monitor commands in a poll."`
	Reply    int `placeholder:"BYTES" help:"Bytes of monitor responses from each node, in place of what the cells and GPIOs need."`

	Deny     []string `sep:"none" placeholder:"LIST" help:"Channels not to use, such as \"wifi6, 33-36\"."`
	DenyMask string   `placeholder:"HEX" help:"TI's DenyList field, as one number or as five spaced bytes with the low one first."`

	CellVoltage rack.Voltage    `default:"3.5V" help:"A cell's voltage."`
	Capacity    rack.Charge     `default:"280Ah" help:"A cell's capacity."`
	Resistor    rack.Resistance `default:"17Ohm" help:"Each of a cell's two balancing resistors."`
	Imbalance   rack.Share      `default:"1%" help:"The share of the capacity to balance away."`
	Stored      rack.Share      `default:"50%" help:"The state of charge at which the rack is stored."`

	JSON bool `help:"Print the plan as JSON."`
}

func (c *planCommand) Run(e *env) error {
	n := wbms.DefaultNetwork()
	n.Nodes, n.UplinkSlot, n.DownlinkSlot, n.Turnaround = c.Nodes, c.UplinkSlot, c.DownlinkSlot, c.Turnaround
	n.Retries, n.KeepAliveInterval = c.Retries, c.KeepAliveInterval
	for _, text := range c.Deny {
		var list wbms.DenyList
		if err := list.UnmarshalText([]byte(text)); err != nil {
			return usagef("--deny: %w", err)
		}
		n.Deny |= list
	}
	if c.DenyMask != "" {
		mask, ok := parseDenyMask(c.DenyMask)
		if !ok {
			return usagef(`--deny-mask: cannot read %q; write up to ten hex digits, or five bytes such as "FF 07 E0 FF 1F"`, c.DenyMask)
		}
		n.Deny |= wbms.DenyListOfMask(mask)
	}
	p, err := plan.Make(plan.Input{
		Network: n, Monitors: c.Monitors, Cells: c.Cells, GPIOs: c.GPIOs, Poll: c.Poll,
		Exchange:    wbms.Exchange{Request: c.Request, Reply: c.Reply, Baud: c.Baud},
		CellVoltage: c.CellVoltage, Capacity: c.Capacity, Resistor: c.Resistor, Imbalance: c.Imbalance, Stored: c.Stored,
	})
	if bad, ok := errors.AsType[*rack.SettingError](err); ok {
		if bad.Key == "deny" && len(c.Deny) == 0 {
			bad.Key = "deny_mask"
		}
		return usagef("--%s: %s", strings.ReplaceAll(bad.Key, "_", "-"), bad.Problem)
	}
	if err != nil {
		return err
	}
	if c.JSON {
		return json.NewEncoder(e.stdout).Encode(p)
	}
	_, err = io.WriteString(e.stdout, p.Text())
	return err
}

func parseDenyMask(text string) (uint64, bool) {
	parts := strings.Fields(strings.NewReplacer(",", " ", "0x", "").Replace(strings.ToLower(text)))
	slices.Reverse(parts)
	if len(parts) != 1 && (len(parts) != 5 || slices.ContainsFunc(parts, func(s string) bool { return len(s) != 2 })) {
		return 0, false
	}
	mask, err := strconv.ParseUint(strings.Join(parts, ""), 16, 40)
	return mask, err == nil
}
