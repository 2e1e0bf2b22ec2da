package emulator

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/sim/emulator/canbus"
	"github.com/rackbms/rackbms/internal/sim/emulator/chip"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// The TIDA-010279 board on CAN.
const (
	numberingID, numberingMark = 0x0FF, 0x7D
	highestNumber              = 16
	cyclePeriod                = 100 * time.Millisecond
	settleTime                 = 5 * time.Millisecond // from the cell count to ADC GO
	bootTime                   = 10 * time.Millisecond

	boardMonitors, monitorCells, monitorPins = 4, 13, 11

	cellResponse = 2*monitorCells + bq.ResponseOverhead
	pinResponse  = 2*monitorPins + bq.ResponseOverhead
	cycleReplies = boardMonitors * (cellResponse + pinResponse)
)

// The BQ78706's registers that the firmware uses.
const (
	regDevConf2, regGPIOConf2, regGPIOConf5 bq.Address = 0x0003, 0x001F, 0x0022
	regAddress, regCommCtrl, regControl1    bq.Address = 0x0306, 0x0308, 0x0309
	regADCCtrl2, regCell13, regGPIO1        bq.Address = 0x0311, 0x057E, 0x05A8
	regScratch                              bq.Address = 0x0343

	dummyFrames = 8

	addressWrite, sendWake, topOfStack, positiveSensors, convertContinuously = 0x01, 0x20, 0x01, 0x80, 0x05
)

// firmware does what TI's does on a board's microcontroller, through the same frames to its monitors.
type firmware struct {
	loop  *clock.Loop
	bus   *canbus.Bus
	stack *chip.Stack
	next  *firmware

	powered, lost bool
	number        uint32
	// Each board's clock has its own phase, and runs a little fast or slow.
	phase, period time.Duration
	step          byte

	commands, replies []byte
	// cycles[step] are the commands of the cycle that moves to that step.
	cycles [muxChannels][]byte
}

func newFirmware(loop *clock.Loop, bus *canbus.Bus, stack *chip.Stack, random *rand.Rand) *firmware {
	const tolerance = cyclePeriod / 500
	f := &firmware{
		loop: loop, bus: bus, stack: stack,
		phase:  time.Duration(random.Int64N(int64(cyclePeriod))),
		period: cyclePeriod - tolerance + time.Duration(random.Int64N(int64(2*tolerance))),
	}
	bus.Attach(canbus.Node{ID: numberingID, Mask: can.MaxID, Hear: f.hear})
	return f
}

func (f *firmware) hear(frame can.Frame) {
	number := uint32(frame.Data[1]) | uint32(frame.Data[2])<<8
	waiting := f.powered && !f.lost && f.number == 0
	offered := frame.Is(numberingID, 3) && frame.Data[0] == numberingMark
	if !waiting || !offered || number == 0 || number > highestNumber {
		return
	}
	f.start(number)
	if f.next != nil {
		f.loop.After(bootTime, func() { f.next.powered = true })
	}
	f.loop.After(cyclePeriod, func() { f.send(can.NewFrame(numberingID, numberingMark, byte(number+1), 0)) })
}

func (f *firmware) send(frame can.Frame) {
	if !f.lost {
		f.bus.Send(frame)
	}
}

func (f *firmware) write(register bq.Address, data ...byte) {
	f.commands = bq.Frame{Kind: bq.BroadcastWrite, Register: register, Data: data}.Append(f.commands)
}

func (f *firmware) writeOne(device uint8, register bq.Address, data ...byte) {
	f.commands = bq.Frame{Kind: bq.SingleWrite, Device: device, Register: register, Data: data}.Append(f.commands)
}

func (f *firmware) read(register bq.Address, count int) {
	f.commands = bq.Frame{Kind: bq.BroadcastRead, Register: register, Count: count}.Append(f.commands)
}

func (f *firmware) flush() {
	f.replies, f.commands = f.stack.Run(f.loop.Now(), f.commands, f.replies[:0]), f.commands[:0]
}

func (f *firmware) start(number uint32) {
	f.number = number
	f.stack.Wake(f.loop.Now())
	f.loop.After(12*time.Millisecond, func() {
		f.writeOne(0, regControl1, sendWake)
		f.flush()
	})
	f.loop.After(60*time.Millisecond+f.phase, func() {
		for i := range bq.Address(dummyFrames) {
			f.write(regScratch+i, 0)
		}
		f.write(regControl1, addressWrite)
		for address := range byte(boardMonitors) {
			f.write(regAddress, address)
		}
		f.writeOne(boardMonitors-1, regCommCtrl, topOfStack)
		for i := range bq.Address(dummyFrames) {
			f.read(regScratch+i, 1)
		}
		f.write(regDevConf2, positiveSensors|(monitorCells-6))
		f.write(regGPIOConf2, 0x09, 0x09, 0x09) // GPIO3 to GPIO8 as ratios
		f.flush()
		f.loop.After(settleTime, func() {
			f.selectChannel()
			f.flush()
			f.loop.Every(f.period, f.cycle)
		})
	})
}

func (f *firmware) selectChannel() {
	const high, low = 4, 5
	level := func(bit int) byte { return [...]byte{low, high}[f.step>>bit&1] }
	f.write(regGPIOConf5, level(0)|level(1)<<3, level(2))
	f.write(regADCCtrl2, convertContinuously)
}

func (f *firmware) cycle(rack.Instant) {
	f.step = (f.step + 1) % muxChannels
	if f.cycles[f.step] == nil {
		f.read(regCell13, 2*monitorCells)
		f.read(regGPIO1, 2*monitorPins)
		f.selectChannel()
		f.cycles[f.step], f.commands = f.commands, nil
	}
	f.replies = f.stack.Run(f.loop.Now(), f.cycles[f.step], f.replies[:0])
	if len(f.replies) != cycleReplies || f.lost {
		return
	}
	var replies [1<<8 + 1]byte // any uint8 finds a word in it
	copy(replies[:], f.replies)
	word := func(at uint8) uint64 { return uint64(replies[at]) | uint64(replies[int(at)+1])<<8 }
	var frames [len(frameWords)]can.Frame
	for i := range frames {
		frame, at := &frames[i], &frameWords[i]
		frame.ID, frame.Length = 100*f.number+uint32(i+1), 8
		binary.LittleEndian.PutUint64(frame.Data[:], word(at[0])|word(at[1])<<16|word(at[2])<<32|word(at[3])<<48)
	}
	f.bus.Send(frames[:]...)
}

// frameWords says where in a cycle's replies each CAN frame's four results lie. The monitors answer top first, with their
// highest cell and their lowest pin first. The cells are sent from the bottom up, and the pins from the top down.
var frameWords = func() (frames [boardMonitors * (monitorCells + monitorPins) / 4][4]uint8) {
	const header = 4
	next := 0
	addReversed := func(response, words int) {
		for i := words - 1; i >= 0; i-- {
			frames[next/4][next%4] = uint8(response + header + 2*i)
			next++
		}
	}
	for m := boardMonitors - 1; m >= 0; m-- {
		addReversed(m*cellResponse, monitorCells)
	}
	for m := range boardMonitors {
		addReversed(boardMonitors*cellResponse+m*pinResponse, monitorPins)
	}
	return frames
}()
