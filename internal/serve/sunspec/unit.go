package sunspec

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
)

// battery is what a rack's handle and a bank's have in common.
type battery interface {
	Name() string
	Command(ctx context.Context, c rack.Command, source string) error
}

// unit is one rack or bank as a Modbus unit.
type unit struct {
	battery battery
	// Either rack or bank is set.
	rack     rack.Handle
	bank     rack.BankHandle
	identity identity
	// strings are the units of a bank's racks. A rack is its own only string.
	strings []*unit
	// points are the read-write points, by address.
	points map[int]writePoint

	mu sync.Mutex
	// registers is the map of the snapshot last read.
	snapshot  any
	registers []uint16
	// served holds each register as it was last read by a client that may write.
	served []uint16
	// What the site controller wrote, and when its heartbeat last changed.
	heartbeat, inverterState uint16
	heartbeatAt              time.Time
	// opening is set from a disconnect to the next connect, since the state takes a moment to follow.
	opening bool

	// heartbeatLost belongs to the goroutine that watches the heartbeat.
	heartbeatLost bool
}

func newRackUnit(r rack.Handle, id identity) *unit {
	u := &unit{battery: r, rack: r, identity: id, inverterState: noUint}
	u.strings = []*unit{u}
	u.points = writePoints(u)
	return u
}

func newBankUnit(b rack.BankHandle, members []*unit, id identity) *unit {
	u := &unit{battery: b, bank: b, identity: id, strings: members, inverterState: noUint}
	u.points = writePoints(u)
	return u
}

// refresh lays the latest snapshot out, unless that has been done. The caller holds mu.
func (u *unit) refresh() {
	if u.bank != nil {
		if s := u.bank.Snapshot(); s != u.snapshot {
			u.registers, u.snapshot = encodeBank(s, u.identity), s
		}
	} else if s := u.rack.Snapshot(); s != u.snapshot {
		u.registers, u.snapshot = encode(s, u.identity), s
	}
	u.registers[ctrlHb-baseAddress], u.registers[setInvState-baseAddress] = u.heartbeat, u.inverterState
}

func (u *unit) size() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.refresh()
	return len(u.registers)
}

// Read appends registers, all from one snapshot.
func (u *unit) Read(out []byte, from modbustcp.Client, address, count int) ([]byte, modbustcp.Exception) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.refresh()
	offset := address - baseAddress
	if offset < 0 || offset+count > len(u.registers) {
		return nil, modbustcp.IllegalAddress
	}
	registers := u.registers[offset : offset+count]
	if from.Writer {
		if u.served == nil {
			u.served = append(u.served, u.registers...)
		}
		copy(u.served[offset:], registers)
	}
	return modbustcp.AppendRegisters(out, registers), 0
}

// noteHeartbeat counts a new CtrlHb for each of the unit's racks.
func (u *unit) noteHeartbeat(value uint16) {
	u.mu.Lock()
	changed := value != u.heartbeat
	u.heartbeat = value
	u.mu.Unlock()
	if !changed {
		return
	}
	for _, s := range u.strings {
		s.mu.Lock()
		s.heartbeatAt = time.Now()
		s.mu.Unlock()
	}
}

// watch raises or clears a rack's heartbeat-lost. The wait for the first beat counts from started.
func (u *unit) watch(started time.Time, timeout time.Duration) {
	u.mu.Lock()
	silent := time.Since(u.heartbeatAt) > timeout && time.Since(started) > timeout
	u.mu.Unlock()
	if u.rack == nil || silent == u.heartbeatLost {
		return
	}
	u.heartbeatLost = silent
	detail := ""
	if silent {
		detail = fmt.Sprintf("CtrlHb of Modbus unit %d has not changed for %v; check the site controller and its network", u.identity.unit, timeout)
	}
	u.rack.SetFault(rack.HeartbeatLost, detail)
}
