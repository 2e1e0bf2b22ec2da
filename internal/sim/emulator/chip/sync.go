package chip

import "github.com/rackbms/rackbms/bq"

// chainState is how far a chip has come in joining the daisy chain since its reset.
type chainState struct {
	// framesToSync counts the commands from the chain that it will yet lose, and missesFrame is set while it loses one.
	framesToSync int
	missesFrame  bool
	// repliesOutOfSync is set until a reply has gone from it, or through it.
	repliesOutOfSync bool
	// Each direction's address has to be assigned.
	addressedNorth, addressedSouth bool
}

// loseSync makes the chip lose so many commands, and one round of replies.
func (c *Chip) loseSync(frames int) {
	c.framesToSync, c.repliesOutOfSync = max(c.framesToSync, frames), true
}

// receiveFromChain lets a frame train the chip's receiver. A frame that is lost still travels on.
func (c *Chip) receiveFromChain(goingSouth bool) {
	c.missesFrame = c.framesToSync > 0
	if c.missesFrame {
		c.framesToSync--
		c.chainError(goingSouth)
	}
}

// syncReplies lets a reply pass through chips, and reports whether they were all in sync before.
func syncReplies(chips []*Chip) (wereInSync bool) {
	wereInSync = true
	for _, c := range chips {
		wereInSync = wereInSync && !c.repliesOutOfSync
		c.repliesOutOfSync = false
	}
	return wereInSync
}

// addressed reports whether the chip has an address for the side that it listens to. A bridge needs none.
func (c *Chip) addressed() bool {
	if c.listensSouth() {
		return c.addressedSouth || c.IsBridge()
	}
	return c.addressedNorth || c.IsBridge()
}

// noteAddresses is shown a write that the chip takes while it waits for its address.
func (c *Chip) noteAddresses(f *bq.Frame) {
	covers := func(a bq.Address) bool { return f.Register <= a && int(a-f.Register) < len(f.Data) }
	c.addressedNorth = c.addressedNorth || covers(regAddress0)
	c.addressedSouth = c.addressedSouth || covers(regAddress1)
}
