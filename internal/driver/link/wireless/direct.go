package wireless

import (
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/wbms"
)

// Direct passes raw commands and replies without matching one to the other, so
// that the network itself can be measured. Exchange must not be used beside it.
type Direct struct {
	*Link
	silent bool // nothing has come since the last command
}

// Broadcast sends monitor commands to every node.
func (d *Direct) Broadcast(commands []byte) error {
	d.needsFlush = d.needsFlush || d.silent
	d.silent = true
	d.frame = wbms.AppendRaw(d.frame[:0], wbms.Broadcast, commands)
	return d.write(d.frame)
}

// Receive waits for a reply whose CRCs are good. Its Node counts from 1, and its Data is valid until the next call.
func (d *Direct) Receive(deadline rack.Instant) (wbms.Reply, bool, error) {
	for overdue := false; ; overdue = d.loop.Now() > deadline {
		for f, ok := d.parser.Next(); ok; f, ok = d.parser.Next() {
			if reply, ok := wbms.ParseReply(f); ok {
				d.silent = false
				reply.Node += 1 - d.settings.ReplyBase
				return reply, true, nil
			}
		}
		if overdue {
			return wbms.Reply{}, false, nil
		}
		n, err := d.port.Read(d.input[:], deadline)
		if n == 0 {
			return wbms.Reply{}, false, err
		}
		d.parser.Feed(d.input[:n])
	}
}
