package sunspec

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/modbustcp"
)

// writePoint is a point that the definitions call read-write.
type writePoint struct {
	// lowest and highest bound the values that it takes.
	lowest, highest uint16
	// set is nil for a point that is not implemented or cannot be changed.
	set func(ctx context.Context, source string, value uint16) error
}

func (p writePoint) takes(value uint16) bool {
	return p.set != nil && value >= p.lowest && value <= p.highest
}

func writePoints(u *unit) map[int]writePoint {
	points := map[int]writePoint{
		deviceAddress: {}, socRsvMax: {}, socRsvMin: {},
		ctrlHb:      {0, 0xFFFF, u.setHeartbeat},
		almRst:      {0, 1, u.resetAlarms},
		setOp:       {opConnect, opDisconnect, u.operate},
		setInvState: {1, 3, u.setInverterState},
	}
	block803 := start803 + fixed803
	start804 := block803 + len(u.strings)*repeat803
	for _, s := range u.strings {
		connection := writePoint{0, opDisconnect, s.operate}
		points[block803+strSetEna], points[block803+strSetCon] = writePoint{}, connection
		points[start804+setEna], points[start804+setCon] = writePoint{}, connection
		block803 += repeat803
		start804 += fixed804 + s.rack.Snapshot().Topology.BMUs*repeat804
	}
	return points
}

// Write changes nothing unless every address and value is good.
func (u *unit) Write(ctx context.Context, from modbustcp.Client, address int, values []uint16) (modbustcp.Exception, error) {
	if problem := u.check(address, values); problem != 0 {
		return problem, nil
	}
	for i, value := range values {
		if point := u.points[address+i]; point.takes(value) {
			if err := point.set(ctx, "modbus "+from.Address.String(), value); err != nil {
				return modbustcp.DeviceFailure, fmt.Errorf("%s: %w", u.battery.Name(), err)
			}
		}
	}
	return 0, nil
}

// check lets a client read a block, change some points and write all of it back.
func (u *unit) check(address int, values []uint16) (problem modbustcp.Exception) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.refresh()
	offset := address - baseAddress
	if offset < 0 || offset+len(values) > len(u.registers) {
		return modbustcp.IllegalAddress
	}
	hasPoint := false
	for i, value := range values {
		point, isPoint := u.points[address+i]
		hasPoint = hasPoint || isPoint
		asRead := value == u.registers[offset+i] || (u.served != nil && value == u.served[offset+i])
		switch {
		case point.takes(value), asRead, isPoint && value == noUint:
		case point.set == nil:
			return modbustcp.IllegalAddress
		default:
			problem = modbustcp.IllegalValue
		}
	}
	if !hasPoint {
		return modbustcp.IllegalAddress
	}
	return problem
}

func (u *unit) setHeartbeat(_ context.Context, _ string, value uint16) error {
	u.noteHeartbeat(value)
	return nil
}

func (u *unit) setInverterState(_ context.Context, _ string, value uint16) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.inverterState = value
	return nil
}

// resetAlarms resets each of the unit's racks that has something to reset. One that is slow costs the others none of their time.
func (u *unit) resetAlarms(ctx context.Context, source string, value uint16) error {
	if value == 0 {
		return nil
	}
	errs := make([]error, len(u.strings))
	var sending sync.WaitGroup
	for i, s := range u.strings {
		state := s.rack.Snapshot().State
		if !closingOrClosed(state) && state != rack.Standby {
			sending.Go(func() { errs[i] = s.rack.Command(ctx, rack.Reset, source) })
		}
	}
	sending.Wait()
	return errors.Join(errs...)
}

// operate connects or disconnects. Site controllers write their setpoints again and again, which a
// rack would refuse and journal each time, so a needless connect is not passed on. A disconnect always is.
func (u *unit) operate(ctx context.Context, source string, value uint16) (err error) {
	if value != opConnect && value != opDisconnect {
		return nil
	}
	wasOpening := u.setOpening(value == opDisconnect)
	defer func() {
		if errors.As(err, new(*rack.DroppedError)) {
			u.setOpening(wasOpening)
		}
	}()
	if value == opDisconnect {
		return u.battery.Command(ctx, rack.Disconnect, source)
	}
	if wasOpening || u.needsConnect() {
		return u.battery.Command(ctx, rack.Connect, source)
	}
	return nil
}

func (u *unit) setOpening(opening bool) (was bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	was, u.opening = u.opening, opening
	return was
}

// needsConnect is false for a bank with any rack on the bus, so that a
// repeated SetOp does not bring back a rack that someone has taken out.
func (u *unit) needsConnect() bool {
	if u.bank != nil {
		return !closingOrClosed(u.bank.Snapshot().State)
	}
	return !closingOrClosed(u.rack.Snapshot().State)
}

func closingOrClosed(s rack.State) bool { return s == rack.Connected || s == rack.Precharge }
