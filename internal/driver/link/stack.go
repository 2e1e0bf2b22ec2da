package link

import (
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
)

// The registers that every chip has at the same place.
const (
	// NorthAddress is followed by the address for the other direction.
	NorthAddress bq.Address = 0x0306
	Role         bq.Address = 0x0308
	Control      bq.Address = 0x0309
	// Scratch is the first of eight bytes that TI's guides use for dummy traffic.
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

// WakeTime is how long a wake tone takes to start each device on its way.
const WakeTime = 11600 * time.Microsecond

// Roles returns the values of Role for a monitor within a stack, and for its top.
func Roles(chip *bq.Chip) (within, top byte) {
	r, _ := chip.Register("COMM_CTRL")
	if f, needed := r.Field("STACK_DEV"); needed {
		within = f.Mask()
	}
	return within, within | 1
}

// Marker returns one of 32 small reads that differ in their replies. Since
// replies keep their order, the answer to a new marker shows that every earlier
// request has been answered or lost.
func Marker(n uint64) (register bq.Address, count int) {
	return Scratch + bq.Address(n%8), 1 + int(n/8%4)
}

// WrongChip says so if a PARTID shows that a monitor is not the chip in the
// settings. Only the BQ79616's is public.
func WrongChip(chip *bq.Chip, partID byte) error {
	known := bq.BQ79616()
	r, _ := known.Register("PARTID")
	// Its smaller siblings, the BQ79614 and BQ79612, are reported to read 01 and 02.
	switch is := uint32(partID) == r.Reset; {
	case is && chip != known:
		return fmt.Errorf("its PARTID is %02X, a BQ79616's, and not a %s's; set chip = \"bq79616\"", partID, chip.Name)
	case !is && chip == known && partID != 1 && partID != 2:
		return fmt.Errorf("its PARTID is %02X, and a BQ79616's is %02X; the chip is probably a bq78706 or a bq79718", partID, r.Reset)
	}
	return nil
}
