package monitor

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
)

// board is the state of one BMU.
type board struct {
	// stale is set until the chips are known to have the latest plan.
	stale bool
	// mayBleed is set from a command to bleed until the chips are known to have stopped.
	mayBleed           bool
	confirmed          int
	preparedAt, sentAt rack.Instant
}

// balancing is the plan and how far it has been carried out.
type balancing struct {
	boards               []board
	nextMended, nextBled int
	wanted               []bool
	timerCode            byte
}

// Balance has the chips bleed the cells that are set, for at least timer and
// not much longer, unless they are told again. It does nothing on CAN.
func (m *Monitor) Balance(cells []bool, timer time.Duration) {
	m.wanted = append(m.wanted[:0], cells...)
	code, _ := slices.BinarySearch(m.BalanceTimers, max(timer, 1))
	m.timerCode = byte(min(code, len(m.BalanceTimers)-1))
	for i := range m.boards {
		m.boards[i].stale = true
	}
}

func (m *Monitor) mayBleed() bool {
	return slices.ContainsFunc(m.boards, func(b board) bool { return b.mayBleed })
}

func (m *Monitor) hold() link.Op {
	op := m.control(m.pause)
	op.Confirm = true
	return op
}

func (m *Monitor) resume() link.Op { return link.Write(m.pause.at, 0) }

// applyPlan tells one BMU what has changed, and reports whether there was one to tell.
func (m *Monitor) applyPlan() (bool, error) {
	now := m.loop.Now()
	for k := range m.boards {
		i := (m.nextBled + k) % len(m.boards)
		b, devices := &m.boards[i], m.devicesOf(rack.BMU(i+1))
		if !b.stale || now.Sub(b.sentAt) < 500*time.Millisecond || !m.allAnswering(devices) {
			continue
		}
		var ops []link.Op
		bleeds := false
		for j := range devices {
			d := &devices[j]
			d.told = m.channelsToBleed(d)
			bleeds = bleeds || d.told != 0
			for _, op := range m.timers(d.monitor, d.told, m.timerCode) {
				op.Confirm = true
				ops = append(ops, op)
			}
		}
		if b.stale = false; !bleeds && !b.mayBleed {
			continue
		}
		b.mayBleed, b.confirmed, b.sentAt, m.nextBled = true, 0, now, i+1
		status := link.Read(m.isBalancing.at, 1)
		if !bleeds {
			status.After = pauseTime // the next poll will not wait for the inputs to recover
		}
		err := m.exchange(rack.BMU(i+1), exchange{purpose: bleeding}, append(ops, m.control(m.balanceGo), status))
		if b.confirmed == len(devices) {
			b.mayBleed = bleeds
		} else {
			b.stale = true
		}
		return true, err
	}
	return false, nil
}

func (m *Monitor) allAnswering(devices []device) bool {
	for i := range devices {
		if !devices[i].ready || devices[i].answered != m.polls {
			return false
		}
	}
	return true
}

func (m *Monitor) channelsToBleed(d *device) (channels uint32) {
	for i, cell := range d.cellAt {
		if cell != 0 && len(m.wanted) > 0 && m.wanted[d.first+cell-1] {
			channels |= 1 << i
		}
	}
	return channels
}

func (m *Monitor) takeBalancing(d *device, r *link.Reply) {
	running := m.isBalancing.Get(r.Data[0]) != 0
	if r.Tag == m.tag && running == (d.told != 0) {
		m.boards[d.place.BMU-1].confirmed++
		m.showBleeding(d, d.told)
	} else if !running {
		m.showBleeding(d, 0)
	}
}

func (m *Monitor) showBleeding(d *device, channels uint32) {
	for i, cell := range d.cellAt {
		if cell != 0 {
			m.Readings.Bleeding[d.first+cell-1] = channels>>i&1 != 0
		}
	}
}

// stopBleeding is for the end of a session. If it is lost, the chips' timers end the bleeding.
func (m *Monitor) stopBleeding() error {
	if !m.mayBleed() {
		return nil
	}
	ops := append(m.timers(0, 0, 0), m.control(m.balanceGo), link.Read(m.isBalancing.at, 1))
	return m.exchange(link.Every, exchange{purpose: bleeding}, ops)
}
