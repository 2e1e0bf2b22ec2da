package link

import (
	"time"

	"github.com/rackbms/rackbms/bq"
)

// The registers that every chip has at the same place.
const (
	// NorthAddress and SouthAddress are DIR0_ADDR and DIR1_ADDR.
	NorthAddress bq.Address = 0x0306
	SouthAddress bq.Address = 0x0307
	// Role is COMM_CTRL, and Control is CONTROL1.
	Role    bq.Address = 0x0308
	Control bq.Address = 0x0309
	// Scratch is the first of the bytes that TI's guides use for dummy traffic.
	Scratch bq.Address = 0x0343
	PartID  bq.Address = 0x0500
)

// The bits of Control.
const (
	TakeAddress  = 0x01
	GoToSleep    = 0x04
	GoToShutdown = 0x08
	SendWake     = 0x20
	SendShutdown = 0x40
	Southbound   = 0x80
)

// topOfStack is TOP_STACK in Role.
const topOfStack = 0x01

// WakeTime is how long a wake tone takes to start each device on its way.
const WakeTime = 11600 * time.Microsecond

// DummyFrames is how many writes, and then reads, bring the receivers of woken monitors into sync.
const DummyFrames = 8

// DummyWrite returns the nth dummy write. With keepScratch it clears the roles,
// which addressing sets anyway, so that a bench session leaves all other registers as they are.
func DummyWrite(n int, keepScratch bool) Op {
	if keepScratch {
		return Write(Role, 0)
	}
	return Write(Scratch+bq.Address(n), 0)
}

// Roles are the values of Role for each place in a stack.
type Roles struct{ Base, LoneBase, Within, Top byte }

// RolesOf returns a chip's roles. Not every chip has to be told that it is in a stack.
func RolesOf(chip *bq.Chip) Roles {
	register, _ := chip.At(Role)
	stackDevice, _ := register.Field("STACK_DEV")
	return Roles{LoneBase: topOfStack, Within: stackDevice.Mask(), Top: stackDevice.Mask() | topOfStack}
}

// Marker returns one of 32 small reads that differ in their replies. Since
// replies keep their order, the answer to a new marker shows that every earlier
// request has been answered or lost.
func Marker(n uint64) (register bq.Address, count int) {
	const registers, lengths = 8, 4
	return Scratch + bq.Address(n%registers), 1 + int(n/registers%lengths)
}

// Frame returns the command for an op. reading is the kind that a read would be, and says whom it is for.
func (op Op) Frame(reading bq.Kind, device int) bq.Frame {
	f := bq.Frame{Kind: reading, Device: uint8(device), Register: op.Register, Count: op.Count, Data: op.Data}
	if !op.IsRead() {
		f.Kind = reading.AsWrite()
	}
	return f
}
