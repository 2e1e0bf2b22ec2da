package chip

import (
	"errors"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// command is a frame from the host. What it asks of a chip is worked out once, for all the chips of a kind that take it.
type command struct {
	bq.Frame
	// length is that of the frame on the wire.
	length int
	// A bridge ignores the top bit of a count that is too high. To a monitor such a frame is damaged too.
	damaged, countTooHigh bool
	// steers is set for a write to the registers that address a chip, turn it round, or give it orders.
	steers bool

	plannedFor *profile
	readPlan
	writePlan
}

type readPlan struct {
	end bq.Address
	// header starts the response of address 0.
	header uint32
	// status is set if the status and fault registers have to be brought up to date, and results has those to convert.
	status, converts bool
	results          resultSet
	// inMemory is set if the bytes lie in memory as they are sent.
	inMemory bool
	// splitsResult is set if the read ends between the halves of a result.
	splitsResult bool
}

type writePlan struct {
	// plain is set if the write does no more than store its bytes.
	plain bool
	// rules has that of each byte, or nil where nothing can be written.
	rules [bq.MaxWrite]*writeRule
}

// decode takes a frame of the right length, whose bytes the command then uses.
func (m *command) decode(frame []byte) {
	var err error
	m.Frame, err = bq.Decode(frame)
	m.length, m.plannedFor = len(frame), nil
	m.countTooHigh = m.Count > bq.MaxRead && m.Device <= bq.MaxDevice && errors.Is(err, bq.ErrRange)
	if m.countTooHigh {
		m.Count, err = m.Count-bq.MaxRead, nil
	}
	m.damaged = err != nil || m.Kind == bq.Response
	m.steers = m.Register <= regControl2 && m.Register+bq.Address(len(m.Data)) > regAddress0
}

func (m *command) planRead(p *profile) {
	first, end := m.Register, m.Register+bq.Address(m.Count)
	m.plannedFor, m.readPlan = p, readPlan{end: end, header: uint32(m.Count-1)<<24 | uint32(first)}
	ofStatus := isStatus(first) || isStatus(end-1)
	if p.IsBridge() {
		m.status = ofStatus
		return
	}
	m.status, m.converts = ofStatus && first < p.firstResult, ofStatus && end > p.firstResult
	m.results = p.resultsFrom[min(first, memorySize)] & p.resultsBefore[min(end, memorySize)]
	m.inMemory = int(first)+m.Count <= memorySize
	m.splitsResult = end%2 == 1 && end > p.firstResult && end < memorySize && isStatus(end)
}

func (m *command) planWrite(p *profile) {
	m.plannedFor, m.plain = p, int(m.Register)+len(m.Data) <= memorySize
	for i := range m.Data {
		a := m.Register + bq.Address(i)
		rule := &p.writeRules[a%memorySize]
		if !rule.writable || rule.address != a {
			rule = nil
		}
		m.rules[i] = rule
		m.plain = m.plain && rule != nil && !rule.whileAddressing && rule.action == nil && rule.goBits == 0
	}
}

// write stores bytes and acts on them. CONTROL1 is left for the stack, which carries its tones.
func (c *Chip) write(at rack.Instant, m *command) {
	if m.plannedFor != c.profile {
		m.planWrite(c.profile)
	}
	if m.plain {
		copy(c.memory[m.Register:], m.Data)
		return
	}
	for i := range m.Data {
		rule := m.rules[i%bq.MaxWrite]
		if rule == nil || rule.whileAddressing && !c.awaitsAddress() {
			continue
		}
		stored := &c.memory[rule.address%memorySize]
		*stored = m.Data[i]
		if rule.action != nil {
			rule.action(c, at)
		}
		*stored &^= rule.goBits
	}
}

// mostScripts is several times as many as a host sends in its usual round.
const mostScripts = 256

// scripts holds runs of frames by their bytes, since a host sends the same few to every board, again and again.
type scripts map[string][]command

// decode returns the commands up to the first that is not whole.
func (s scripts) decode(frames []byte) []command {
	if commands, known := s[string(frames)]; known {
		return commands
	}
	if len(s) == mostScripts {
		clear(s)
	}
	var commands []command
	for rest := slices.Clone(frames); len(rest) > 0; {
		n := bq.FrameLen(rest[0])
		if n == 0 || n > len(rest) {
			break
		}
		commands = append(commands, command{})
		commands[len(commands)-1].decode(rest[:n])
		rest = rest[n:]
	}
	s[string(frames)] = commands
	return commands
}
