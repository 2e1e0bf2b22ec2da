package wireless

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

const (
	// A node beyond those in the settings is believed after so many replies, since noise can change one's number.
	surplusReplies = 3
	// surplusExpiry is how long after its last reply such a node is forgotten.
	surplusExpiry = 5 * time.Second
	// unlistedPeriod is how often the main node is asked about boards that it has turned away.
	unlistedPeriod = time.Second
)

// surplus is the evidence of boards that the settings lack. On a network that was started by other means they
// answer commands. On one that the controller has started they have no slot, and only the main node knows of them.
type surplus struct {
	strangers [wbms.MaxNodes + 1]stranger
	// unlisted is how many nodes with this network's ID the main node has turned away.
	unlisted        uint64
	askedUnlistedAt rack.Instant
	mismatchRaised  bool
}

// stranger is a node that answers, and is not in the settings.
type stranger struct {
	replies int
	heardAt rack.Instant
}

func (l *Link) noteSurplusNode(number int) {
	if number >= len(l.strangers) {
		return
	}
	s := &l.strangers[number]
	if l.loop.Now().Sub(s.heardAt) > surplusExpiry {
		s.replies = 0
	}
	s.replies++
	s.heardAt = l.loop.Now()
}

func (l *Link) looksForUnlisted() bool {
	return l.started && l.settings.UnlistedWait > 0 && l.commands.HasReply(wbms.UnlistedNodes, "count")
}

// awaitUnlisted ends the bring-up, so that the rack cannot close before a surplus board has had time to show.
func (l *Link) awaitUnlisted() error {
	if l.looksForUnlisted() {
		if err := l.listen(l.startedAt.Add(time.Duration(l.settings.UnlistedWait) * l.settings.Superframe())); err != nil {
			return err
		}
		reply, err := l.Call(wbms.UnlistedNodes, nil)
		if err != nil {
			return err
		}
		l.unlisted, l.askedUnlistedAt = reply["count"], l.loop.Now()
	}
	l.reportSurplus()
	return nil
}

// watchSurplus goes on asking while boards may still be joining, or one is known of. It does not wait for the answer.
// It then stops, so that a spare board which is switched on nearby cannot trip a running rack.
func (l *Link) watchSurplus() error {
	l.reportSurplus()
	now := l.loop.Now()
	joining := now.Sub(l.startedAt) < l.settings.JoinTimeout
	if now.Sub(l.askedUnlistedAt) < unlistedPeriod || !joining && l.unlisted == 0 || !l.looksForUnlisted() {
		return nil
	}
	l.askedUnlistedAt = now
	r, err := l.commands.Request(wbms.UnlistedNodes, nil)
	if err != nil {
		return err
	}
	return l.write(r.Frame)
}

func (l *Link) takeUnlisted(f unpi.Frame) bool {
	if !l.commands.IsReply(wbms.UnlistedNodes, f) {
		return false
	}
	if reply, err := l.commands.Reply(wbms.UnlistedNodes, f); err == nil {
		l.unlisted = reply["count"]
	}
	return true
}

func (l *Link) reportSurplus() {
	detail := l.describeSurplus()
	if detail != "" {
		l.shape.Faults.Raise(rack.TopologyMismatch, rack.Place{}, detail)
	} else if l.mismatchRaised {
		l.shape.Faults.Clear(rack.TopologyMismatch, rack.Place{})
	}
	l.mismatchRaised = detail != ""
}

func (l *Link) describeSurplus() string {
	for number := len(l.nodes) + 1; number < len(l.strangers); number++ {
		if s := &l.strangers[number]; s.replies >= surplusReplies && l.loop.Now().Sub(s.heardAt) <= surplusExpiry {
			return fmt.Sprintf("node %d answers, and the settings have %d BMUs; correct bmus", number, len(l.nodes))
		}
	}
	if l.unlisted > 0 {
		return fmt.Sprintf("%d boards ask to join network %04X, and the settings have %d; correct bmus and wireless.macs, "+
			"or if the others are another rack's, give each rack its own wireless.network_id",
			uint64(len(l.nodes))+l.unlisted, l.settings.ID, len(l.nodes))
	}
	return ""
}
