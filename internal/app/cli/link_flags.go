package cli

import (
	"cmp"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/rack"
)

// linkFlags are the settings of one link that describe its hardware. Each means what the key of its name does.
type linkFlags struct {
	Base          string `placeholder:"B" choices:"bq79600,monitor" help:"On a chain, what the UART is wired to: bq79600 (the default) or monitor."`
	Wiring        string `placeholder:"W" choices:"ring,north,south" help:"On a chain: ring (the default), north or south."`
	Baud          *int   `placeholder:"N" help:"On wireless, the rate of the main node's UART; 921600 by default."`
	ReplyNodeBase *int   `placeholder:"N" help:"On wireless, the number that node 1 has in replies: 0 (the default) or 1."`
	BitRate       *int   `placeholder:"N" help:"On can, the bus's bit rate; 500000 by default."`
}

func (f *linkFlags) setIn(s *controller.Settings) {
	s.Chain.Base, s.Chain.Wiring = cmp.Or(f.Base, s.Chain.Base), cmp.Or(f.Wiring, s.Chain.Wiring)
	s.Wireless.Baud = *cmp.Or(f.Baud, &s.Wireless.Baud)
	s.Wireless.ReplyBase = *cmp.Or(f.ReplyNodeBase, &s.Wireless.ReplyBase)
	s.CAN.BitRate = *cmp.Or(f.BitRate, &s.CAN.BitRate)
}

// impliedLink returns the link that the flags are for, or "".
func (f *linkFlags) impliedLink() rack.LinkKind {
	for _, link := range []rack.LinkKind{rack.Chain, rack.CAN, rack.Wireless} {
		if f.firstFor(link) != "" {
			return link
		}
	}
	return ""
}

// firstFor names a flag that is given and belongs to a link, or is empty.
func (f *linkFlags) firstFor(link rack.LinkKind) string {
	switch {
	case link == rack.Chain && f.Base != "":
		return "--base"
	case link == rack.Chain && f.Wiring != "":
		return "--wiring"
	case link == rack.Wireless && f.Baud != nil:
		return "--baud"
	case link == rack.Wireless && f.ReplyNodeBase != nil:
		return "--reply-node-base"
	case link == rack.CAN && f.BitRate != nil:
		return "--bit-rate"
	}
	return ""
}

// checkLink refuses a flag that the link would ignore.
func (f *linkFlags) checkLink(link rack.LinkKind) error {
	for _, other := range []rack.LinkKind{rack.Chain, rack.CAN, rack.Wireless} {
		if flag := f.firstFor(other); flag != "" && other != link {
			return usagef("%s is for the %s link, and this is %s; leave it out, or give --link %s", flag, other, link, other)
		}
	}
	return nil
}

// AfterApply is called by the command line's parser.
func (f *shapeFlags) AfterApply() error {
	return f.checkLink(cmp.Or(rack.LinkKind(f.Link), f.impliedLink()))
}
