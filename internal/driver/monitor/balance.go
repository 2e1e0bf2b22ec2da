package monitor

import (
	"fmt"
	"math/bits"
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

// mostFETs is how many of a monitor's FETs may be on together.
const mostFETs = 8

// balanceState is how one monitor has taken the plan.
type balanceState struct {
	// commanded has the channels that it was last told to balance, in an exchange.
	commanded  uint32
	commandTag link.Tag
	// unreachable has the channels of the plan that lie above two bars, whose three FETs the chip would refuse.
	unreachable uint32
	// firstChoice is the channel that is served first when the plan needs too many FETs.
	firstChoice int
	// idleReads counts the reads in a row that have found it not balancing, for no stated reason.
	idleReads int
	refusal   string
}

// balancing is the plan and how far it has been carried out.
type balancing struct {
	boards                    []board
	nextRepaired, nextPlanned int
	plan                      []bool
	timerCode                 byte
}

// Balance has the chips balance the cells that are set, for at least timer and
// not much longer, unless they are told again. It does nothing on CAN.
func (m *Monitor) Balance(cells []bool, timer time.Duration) {
	m.plan = append(m.plan[:0], cells...)
	code, _ := slices.BinarySearch(m.BalanceTimers, max(timer, 1))
	m.timerCode = byte(min(code, len(m.BalanceTimers)-1))
	for i := range m.boards {
		m.boards[i].stale = true
	}
}

func (m *Monitor) mayBeBalancing() bool {
	return slices.ContainsFunc(m.boards, func(b board) bool { return b.mayBeBalancing })
}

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
		balances, refused := false, false
		for j := range devices {
			d := &devices[j]
			d.commanded, d.commandTag = m.channelsToBalance(d), m.tag+1
			balances = balances || d.commanded != 0
			refused = refused || d.unreachable != 0 || d.refusal != ""
			for _, op := range m.timers(d.monitor, d.commanded, m.timerCode) {
				op.Confirm = true
				ops = append(ops, op)
			}
		}
		b.stale = false
		if !balances && !b.mayBeBalancing && !refused {
			continue
		}
		b.mayBeBalancing, b.confirmed, b.sentAt = true, 0, now
		m.nextPlanned = i + 1
		status := link.Read(m.isBalancing.at, 1)
		if !balances {
			status.After = m.assumed.PauseSettle // the next poll will not wait for the inputs to recover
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

// channelsToBalance returns the FETs that carry out a monitor's share of the plan. The cell above a bar needs the bar's FET too.
func (m *Monitor) channelsToBalance(d *device) (channels uint32) {
	d.unreachable = 0
	first, leftOut := d.firstChoice, false
	for k := range d.cellAt {
		i := (first + k) % len(d.cellAt)
		if cell := d.cellAt[i]; cell == 0 || len(m.plan) == 0 || !m.plan[d.first+cell-1] {
			continue
		}
		own := uint32(1) << i
		bar := d.bars & (own >> 1)
		switch {
		case d.bars&(bar>>1) != 0:
			d.unreachable |= own
		case bits.OnesCount32(channels|own|bar) <= mostFETs:
			channels |= own | bar
		case !leftOut:
			d.firstChoice, leftOut = i, true
		}
	}
	return channels
}

// takeBalancing takes the status that follows a command.
func (m *Monitor) takeBalancing(d *device, r *link.Reply) {
	running := m.isBalancing.isSetIn(r)
	if r.Tag != m.tag {
		if !running {
			m.showBalancing(d, 0)
		}
		return
	}
	if d.commanded == 0 && running {
		return
	}
	m.judgeBalancing(d, r)
	// A refusal is not argued with: the next plan tries again.
	if running || d.commanded == 0 || d.idleReads == 0 || d.refusal != "" {
		m.boards[d.place.BMU-1].confirmed++
	}
}

// watchBalancing takes the status from an inspection, if that has it.
func (m *Monitor) watchBalancing(d *device, r *link.Reply) {
	running, has := m.isBalancing.in(r)
	switch {
	case !has || r.Tag < d.commandTag || m.boards[d.place.BMU-1].stale:
	case running != 0:
		m.judgeBalancing(d, r)
	default:
		m.showBalancing(d, 0) // its timers have run out
	}
}

// judgeBalancing holds BAL_STAT against what was commanded.
func (m *Monitor) judgeBalancing(d *device, r *link.Reply) {
	const idleReadsAllowed = 2 // one may follow a write that was lost
	var reason string
	idleReads, flowing := 0, uint32(0)
	switch running := m.isBalancing.isSetIn(r); {
	case d.commanded == 0:
	case running && m.isHot.isSetIn(r):
		reason = "the chip has paused balancing because it is too hot (OT_PAUSE_DET); check the board's cooling"
	case running && !m.isPaused.isSetIn(r):
		flowing = d.commanded
	case m.isInvalid.isSetIn(r):
		reason = "the chip refuses this set of FETs (INVALID_CBCONF); check chip and bus_bar"
	case m.isAborted.isSetIn(r):
		reason = "the chip has stopped balancing because of a fault (ABORTFLT); see its other alarms"
	case d.idleReads+1 < idleReadsAllowed:
		idleReads = d.idleReads + 1
	case running:
		idleReads, reason = idleReadsAllowed, "the chip keeps balancing paused (CB_INPAUSE); check the board's cooling"
	default:
		idleReads, reason = idleReadsAllowed, "the chip does not start balancing (no CB_RUN); check that chip names the right one"
	}
	if reason == "" && d.unreachable != 0 {
		reason = fmt.Sprintf("input %d lies above two bus bars, and the chip refuses three FETs in a row; wire one input across both bars",
			bits.Len32(d.unreachable))
	}
	d.idleReads = idleReads
	m.showBalancing(d, flowing)
	m.setRefusal(d, reason)
}

func (m *Monitor) setRefusal(d *device, reason string) {
	if reason != "" {
		m.faults.Raise(rack.BalanceRefused, d.place, reason)
	} else if d.refusal != "" {
		m.faults.Clear(rack.BalanceRefused, d.place)
	}
	d.refusal = reason
}

func (m *Monitor) showBalancing(d *device, channels uint32) {
	for i, cell := range d.cellAt {
		if cell != 0 {
			m.Readings.Bleeding[d.first+cell-1] = hasBit(channels, i)
		}
	}
}

// stopBalancing is for the end of a session. If it is lost, the chips' timers end the balancing.
func (m *Monitor) stopBalancing() error {
	if !m.mayBeBalancing() {
		return nil
	}
	for i := range m.devices {
		m.devices[i].commanded, m.devices[i].unreachable, m.devices[i].commandTag = 0, 0, m.tag+1
	}
	ops := append(m.timers(0, 0, 0), m.balanceGo.set(), link.Read(m.isBalancing.at, 1))
	return m.exchange(link.Every, exchange{purpose: steeringBalancing}, ops)
}
