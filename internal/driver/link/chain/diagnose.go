package chain

import (
	"errors"
	"fmt"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

var errMisaddressed = errors.New("single reads reach only the base, yet the cable carries frames: this is an addressing fault, and no cut. " +
	"Check chip, and that the monitors' OTP sets no address or multidrop mode")

// nothingBeyondBase finds out why no monitor answers at its address. A monitor that is the base is still worth reading.
func (l *Link) nothingBeyondBase() error {
	carries := l.cableCarriesFrames()
	switch {
	case l.err != nil:
		return l.err
	case carries:
		return errMisaddressed
	case !l.bridged():
		return nil
	}
	if sides := l.directions(); len(sides) == 1 {
		other := sides[0].opposite()
		l.wakeStack(other)
		if l.addressStack(other, l.hops) > 0 {
			return fmt.Errorf("no monitor answers to the %s, but some do on the bridge's other port; set chain.wiring = %q",
				l.settings.Wiring, other)
		}
	}
	return errors.Join(l.err, errNoMonitor)
}

var errNoMonitor = errors.New("the bridge answers but no monitor does, on either of its ports; " +
	"check the cable to the first board, and its cell connector")

// cableCarriesFrames looks for signs of the monitors that need no address. It leaves the base without a stack.
func (l *Link) cableCarriesFrames() bool {
	defer l.setRoles(0)
	for _, d := range l.directions() {
		l.autoAddress(d)
		// Noise makes either sign now and then, and a fault makes it every time.
		signs := 0
		for range 4 {
			if l.comesFullCircle() || l.anyTopAnswers() {
				signs++
			}
		}
		if signs >= 3 {
			return true
		}
	}
	return false
}

// comesFullCircle reports whether a frame goes round the ring, which a bridge flags at its other port.
func (l *Link) comesFullCircle() bool {
	if !l.bridged() {
		return false
	}
	reset, _ := l.base.Register("FAULT_RST")
	faults, _ := l.base.Register("FAULT_COMM2")
	farPort, _ := faults.Field([...]string{north: "COML_FRAME", south: "COMH_FRAME"}[l.facing])
	l.write(0, reset.Address, 0xFF)
	l.clearTop()
	l.pause(time.Millisecond)
	data, ok := l.readOne(0, faults.Address, 1)
	return l.awaitSync() && ok && farPort.Get(data[0]) != 0
}

// anyTopAnswers makes the first monitor the top by broadcast, and reports whether a stack read brings any bytes.
func (l *Link) anyTopAnswers() bool {
	roles := link.RolesOf(l.shape.Chip)
	l.broadcast(link.Role, roles.Top)
	l.write(0, link.Role, roles.Base)
	frames, skipped := l.frames, l.skipped
	l.ask(bq.Frame{Kind: bq.StackRead, Register: link.Scratch, Count: 1}, 1, ignore)
	heard := l.frames > frames || l.skipped > skipped
	l.awaitSync()
	for range l.hops {
		l.clearTop()
	}
	return heard
}
