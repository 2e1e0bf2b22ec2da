package chip

import (
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/rack"
)

// reply is the responses to one read, as they are collected.
type reply struct {
	bytes []byte
	Span
}

// readInOrder collects the responses of some hops, farthest first.
func (s *Stack) readInOrder(at rack.Instant, m *command, first, end int) {
	if first >= end {
		return
	}
	s.beginReply(at, m, end-1)
	for hop := end - 1; hop >= first; hop-- {
		if !s.addResponse(m, hop) {
			return
		}
	}
}

// readInDisorder follows the rule by which the chips take turns. In a stack or
// broadcast read the top starts, and each other chip waits for the address above its own.
func (s *Stack) readInDisorder(at rack.Instant, m *command) {
	if s.chips[0].deafToChain > 0 {
		s.path = s.path[:1]
	}
	farthest := 0
	var heard uint64 // a bit for each address that has answered
	size, start := m.Count+bq.ResponseOverhead, len(s.bytes)
	for hop := len(s.path) - 1; hop >= 0; hop-- {
		c := s.path[hop]
		starts, address := m.Kind == bq.SingleRead || c.Top(), c.address()
		follows := heard>>(address+1)&1 != 0
		if !s.concerns(&m.Frame, hop) || !starts && !follows {
			continue
		}
		secondStart, sameAddress := starts && heard != 0, heard>>address&1 != 0
		if secondStart || sameAddress {
			// Two chips talk at once, and nobody below hears a good frame.
			end := start + size
			for !starts && s.bytes[end-size+1] != address {
				end += size
			}
			s.bytes[end-1] ^= 0x5A
			s.bytes, s.End = s.bytes[:end], s.Start.Add(time.Duration(end-start)*forwardedByteTime)
			return
		}
		if heard == 0 {
			s.beginReply(at, m, hop)
			farthest = hop
		}
		heard |= 1 << address
		if !s.addResponse(m, hop) {
			break
		}
	}
	// The captured chips, and those under TI's firmware, answer single reads from the first.
	if !syncReplies(s.path[1:farthest+1]) && m.Kind != bq.SingleRead {
		s.bytes, s.Span = s.bytes[:start], Span{}
	}
}

// beginReply sets the time of the first byte at the UART, which comes from so many hops away.
func (s *Stack) beginReply(at rack.Instant, m *command, hop int) {
	s.bytes = slices.Grow(s.bytes, (hop+1)*(m.Count+bq.ResponseOverhead))
	base, turnaround := s.chips[0], baseTurnaround
	if hop > 0 {
		turnaround = stackTurnaround + 2*time.Duration(hop)*hopTime
	}
	s.Start = at.Add(turnaround + time.Duration(base.get(base.holdOff))*us)
	s.End = s.Start
}

// addResponse appends one chip's response. It reports whether that is a good frame, for which the next chip waits.
func (s *Stack) addResponse(m *command, hop int) (good bool) {
	c, perByte := s.path[hop], byteTime
	if m.plannedFor != c.profile {
		m.planRead(c.profile)
	}
	if hop > 0 {
		perByte = forwardedByteTime + time.Duration(c.get(c.byteGap))*(us/4)
	}
	at, start, size := s.End, len(s.bytes), m.Count+bq.ResponseOverhead
	s.End = at.Add(time.Duration(size) * perByte)
	s.bytes = s.bytes[:start+size]
	return c.respond(s.bytes[start:], at, m)
}

// longestWait is the BQ79600 data sheet's for one reply.
func (s *Stack) longestWait(m *command) time.Duration {
	return time.Duration(6*(len(s.chips)-1)+10*(m.Count+bq.ResponseOverhead)+100) * us
}
