package sunspec

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const commandTimeout = 3 * time.Second

// unit is one rack as a Modbus unit.
type unit struct {
	rack     rack.Handle
	identity identity

	mu sync.Mutex
	// registers is the map of the snapshot last read.
	snapshot  *rack.Snapshot
	registers []uint16
	// What the site controller wrote, and when its heartbeat last changed.
	heartbeat, inverter uint16
	heartbeatAt         time.Time
	// opening is set from a disconnect to the next connect, since the state takes a moment to follow.
	opening bool

	// heartbeatLost belongs to the goroutine that watches the heartbeat.
	heartbeatLost bool
}

// read appends registers, all from one snapshot.
func (u *unit) read(out []byte, address, count int) ([]byte, exception) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if s := u.rack.Snapshot(); s != u.snapshot {
		u.registers, u.snapshot = encode(s, u.identity), s
	}
	offset := address - baseAddress
	if offset < 0 || offset+count > len(u.registers) {
		return nil, illegalAddress
	}
	u.registers[ctrlHb-baseAddress], u.registers[setInvState-baseAddress] = u.heartbeat, u.inverter
	for _, value := range u.registers[offset : offset+count] {
		out = binary.BigEndian.AppendUint16(out, value)
	}
	return out, 0
}

// writable gives the values that each writable point takes, and the command
// that each value stands for.
var writable = map[int]struct {
	lowest, highest uint16
	commands        map[uint16]rack.Command
}{
	ctrlHb:      {0, 0xFFFF, nil},
	almRst:      {0, 1, map[uint16]rack.Command{1: rack.Reset}},
	setOp:       {1, 2, switching},
	setInvState: {1, 3, nil},
	strSetCon:   {0, 2, switching},
	setCon:      {0, 2, switching},
}

var switching = map[uint16]rack.Command{opConnect: rack.Connect, opDisconnect: rack.Disconnect}

// write changes nothing unless every address and value is good. The error is the rack's, if it refused.
func (u *unit) write(ctx context.Context, source string, address int, data []byte) (exception, error) {
	values := make([]uint16, len(data)/2)
	for i := range values {
		if _, ok := writable[address+i]; !ok {
			return illegalAddress, nil
		}
		values[i] = binary.BigEndian.Uint16(data[2*i:])
	}
	for i, value := range values {
		if point := writable[address+i]; value < point.lowest || value > point.highest {
			return illegalValue, nil
		}
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	for i, value := range values {
		u.store(address+i, value)
		if command, ok := writable[address+i].commands[value]; ok && u.needs(command) {
			if err := u.rack.Command(ctx, command, source); err != nil {
				return deviceFailure, err
			}
		}
	}
	return 0, nil
}

// needs reports whether a command has anything to do. Site controllers write
// their setpoints again and again, which the rack would refuse and journal
// each time. A disconnect always goes through.
func (u *unit) needs(c rack.Command) bool {
	state := u.rack.Snapshot().State
	connected := state == rack.Connected || state == rack.Precharge
	u.mu.Lock()
	defer u.mu.Unlock()
	switch c {
	case rack.Reset:
		return !connected && state != rack.Standby
	case rack.Connect:
		needed := !connected || u.opening
		u.opening = false
		return needed
	}
	u.opening = true
	return true
}

func (u *unit) store(address int, value uint16) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case address == setInvState:
		u.inverter = value
	case address == ctrlHb && value != u.heartbeat:
		u.heartbeat, u.heartbeatAt = value, time.Now()
	}
}

// watch raises or clears heartbeat-lost. The wait for the first beat counts from started.
func (u *unit) watch(started time.Time, timeout time.Duration) {
	u.mu.Lock()
	silent := time.Since(u.heartbeatAt) > timeout && time.Since(started) > timeout
	u.mu.Unlock()
	if silent == u.heartbeatLost {
		return
	}
	u.heartbeatLost = silent
	detail := ""
	if silent {
		detail = fmt.Sprintf("CtrlHb of Modbus unit %d has not changed for %v; check the site controller and its network", u.identity.unit, timeout)
	}
	u.rack.SetFault(rack.HeartbeatLost, detail)
}
