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
	// mayBeBalancing is set from a command to balance until the chips are known to have stopped.
	mayBeBalancing       bool
	confirmed            int
	configuredAt, sentAt rack.Instant
}

// balancing is the plan and how far it has been carried out.
type balancing struct {
	boards                    []board
	nextRepaired, nextPlanned int
	wanted                    []bool
	timerCode                 byte
}

// Balance has the chips balance the cells that are set, for at least timer and
// not much longer, unless they are told again. It does nothing on CAN.
func (m *Monitor) Balance(cells []bool, timer time.Duration) {
	m.wanted = append(m.wanted[:0], cells...)
	code, _ := slices.BinarySearch(m.BalanceTimers, max(timer, 1))
	m.timerCode = byte(min(code, len(m.BalanceTimers)-1))
	for i := range m.boards {
		m.boards[i].stale = true
	}
}

func (m *Monitor) mayBeBalancing() bool {
	return slices.ContainsFunc(m.boards, func(b board) bool { return b.mayBeBalancing })
}

func (m *Monitor) pauseOp() link.Op {
	op := m.pause.set()
	op.Confirm = true
	return op
}

func (m *Monitor) resumeOp() link.Op { return link.Write(m.pause.at, 0) }

// applyPlan tells one BMU what has changed, and reports whether there was one to tell.
func (m *Monitor) applyPlan() (bool, error) {
	now := m.loop.Now()
	for k := range m.boards {
		i := (m.nextPlanned + k) % len(m.boards)
		b, devices := &m.boards[i], m.devicesOf(rack.BMU(i+1))
		if !b.stale || now.Sub(b.sentAt) < 500*time.Millisecond || !m.allAnswering(devices) {
			continue
		}
		var ops []link.Op
		balances := false
		for j := range devices {
			d := &devices[j]
			d.commanded = m.channelsToBalance(d)
			balances = balances || d.commanded != 0
			for _, op := range m.timers(d.monitor, d.commanded, m.timerCode) {
				op.Confirm = true
				ops = append(ops, op)
			}
		}
		b.stale = false
		if !balances && !b.mayBeBalancing {
			continue
		}
		b.mayBeBalancing, b.confirmed, b.sentAt = true, 0, now
		m.nextPlanned = i + 1
		status := link.Read(m.isBalancing.at, 1)
		if !balances {
			status.After = pauseTime // the next poll will not wait for the inputs to recover
		}
		err := m.exchange(rack.BMU(i+1), exchange{purpose: steeringBalancing}, append(ops, m.balanceGo.set(), status))
		if b.confirmed == len(devices) {
			b.mayBeBalancing = balances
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

func (m *Monitor) channelsToBalance(d *device) (channels uint32) {
	for i, cell := range d.cellAt {
		if cell != 0 && len(m.wanted) > 0 && m.wanted[d.first+cell-1] {
			channels |= 1 << i
		}
	}
	return channels
}

func (m *Monitor) takeBalancing(d *device, r *link.Reply) {
	running := m.isBalancing.Get(r.Data[0]) != 0
	if r.Tag == m.tag && running == (d.commanded != 0) {
		m.boards[d.place.BMU-1].confirmed++
		m.showBalancing(d, d.commanded)
	} else if !running {
		m.showBalancing(d, 0)
	}
}

func (m *Monitor) showBalancing(d *device, channels uint32) {
	for i, cell := range d.cellAt {
		if cell != 0 {
			m.Readings.Bleeding[d.first+cell-1] = hasChannel(channels, i)
		}
	}
}

// stopBalancing is for the end of a session. If it is lost, the chips' timers end the balancing.
func (m *Monitor) stopBalancing() error {
	if !m.mayBeBalancing() {
		return nil
	}
	ops := append(m.timers(0, 0, 0), m.balanceGo.set(), link.Read(m.isBalancing.at, 1))
	return m.exchange(link.Every, exchange{purpose: steeringBalancing}, ops)
}
