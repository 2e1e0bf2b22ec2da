// Package line is the cable between emulated hardware and its host. It paces
// bytes at the baud rate, can add noise or be pulled out, and reaches the host
// in memory or over a pseudo-terminal, TCP or RFC 2217.
//
// It imports the ports, rack and support.
package line

import (
	"errors"
	"math"
	"math/bits"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// Device is the hardware at the far end. It may also be a PulseSensor and a Hanger.
type Device interface {
	// Receive is called once the last byte of p has arrived. The line keeps p.
	Receive(p []byte)
}

// PulseSensor is a device that notices the line being held low.
type PulseSensor interface{ Pulse(d time.Duration) }

// Hanger is a device that notices its host going away.
type Hanger interface{ Hangup() }

// host is whoever has the line open.
type host interface {
	deliver(p []byte)
	drop()
}

var errUnplugged = errors.New("the emulated port is unplugged")

// Line joins one Device to one host at a time. It belongs to its loop.
type Line struct {
	loop     *clock.Loop
	baud     int
	device   Device
	in, out  wire
	host     host
	hostBaud int  // 0 where the connection has no rate
	untimed  bool // pulses arrive as zero bytes
	lost     bool
	serving  sync.WaitGroup

	// held is what the host's adapter keeps back, for up to latency.
	held    []byte
	latency time.Duration
	release *clock.Timer

	random    *rand.Rand
	noise     float64
	untilNext int // clean bytes before the next corrupted one
}

// New returns a line at the device's baud rate. With 0, bytes take no time.
func New(loop *clock.Loop, baud int, seed uint64) *Line {
	l := &Line{loop: loop, baud: baud, random: rand.New(rand.NewPCG(seed, 0x11e))}
	l.in.init(loop, l.toDevice)
	l.out.init(loop, l.toHost)
	l.release = loop.NewTimer(l.passHeld)
	return l
}

// Attach plugs in the device. Call it before the loop runs.
func (l *Line) Attach(d Device) { l.device = d }

// Untimed reports whether the host's pulses arrive as lone zero bytes.
func (l *Line) Untimed() bool { return l.untimed }

// Duration returns the time that n bytes take, at ten bits each.
func (l *Line) Duration(n int) time.Duration {
	if l.baud == 0 {
		return 0
	}
	return time.Duration(n) * 10 * time.Second / time.Duration(l.baud)
}

// Send queues a copy of p for the host, which gets it when its last byte is out.
func (l *Line) Send(p []byte) { l.SendAt(l.loop.Now(), l.Duration(len(p)), p) }

// SendAt is Send for bytes that start no sooner than start, and take as long as given.
func (l *Line) SendAt(start rack.Instant, takes time.Duration, p []byte) {
	l.out.push(start, takes, p, 0)
}

// SetNoise corrupts that share of the bytes in both directions.
func (l *Line) SetNoise(rate float64) {
	l.noise = rate
	l.untilNext = l.cleanRun()
}

// SetLatency makes the host's adapter gather what it receives for so long, as a USB adapter's latency timer does.
func (l *Line) SetLatency(d time.Duration) {
	l.latency = d
	l.passHeld()
}

func (l *Line) passHeld() {
	if len(l.held) > 0 && l.host != nil {
		l.host.deliver(l.held)
	}
	l.held = l.held[:0]
}

// SetLost pulls the host's adapter out, or puts it back.
func (l *Line) SetLost(lost bool) {
	l.lost = lost
	if lost {
		l.disconnect(l.host)
	}
}

// Opener returns a way for a host on the same loop to open the line at a baud rate.
func (l *Line) Opener(baud int) port.Opener {
	return func() (port.Port, error) {
		p := &memoryPort{Inbox: port.Inbox{Loop: l.loop}, line: l}
		if !l.connect(p, baud, false) {
			return nil, errUnplugged
		}
		return p, nil
	}
}

// connect gives the line to h. A new host displaces the old, which may have died unnoticed.
func (l *Line) connect(h host, baud int, untimed bool) bool {
	if l.lost {
		return false
	}
	l.disconnect(l.host)
	l.host, l.hostBaud, l.untimed = h, baud, untimed
	return true
}

func (l *Line) disconnect(h host) {
	if h == nil || h != l.host {
		return
	}
	l.host = nil
	h.drop()
	l.in.push(l.loop.Now(), 0, nil, hangup)
}

// hangup, as the length of a pulse, tells the device in turn that its host has gone.
const hangup = -1

// mismatched reports whether the rates differ by more than a UART can bear.
func (l *Line) mismatched() bool {
	return l.hostBaud != 0 && l.baud != 0 && math.Abs(float64(l.hostBaud)/float64(l.baud)-1) > 0.04
}

func (l *Line) fromHost(p []byte) {
	if !l.mismatched() {
		l.in.push(l.loop.Now(), l.Duration(len(p)), p, 0)
		return
	}
	for _, b := range p {
		// The start bit and the zeros after it make one pulse, if no other zero follows.
		zeros := bits.TrailingZeros8(b)
		if b == 0xFF<<zeros && l.hostBaud < l.baud {
			l.pulse(time.Duration(1+zeros) * time.Second / time.Duration(l.hostBaud))
		} else {
			l.in.push(l.loop.Now(), l.Duration(1), []byte{byte(l.random.Uint32())}, 0)
		}
	}
}

func (l *Line) pulse(d time.Duration) rack.Instant { return l.in.push(l.loop.Now(), d, nil, d) }

func (l *Line) toDevice(p []byte, pulse time.Duration) {
	switch {
	case pulse == hangup:
		if d, ok := l.device.(Hanger); ok {
			d.Hangup()
		}
	case pulse > 0:
		if d, ok := l.device.(PulseSensor); ok {
			d.Pulse(pulse)
		}
	default:
		l.device.Receive(l.corrupt(p))
	}
}

func (l *Line) toHost(p []byte, _ time.Duration) {
	if l.host == nil {
		return
	}
	if l.mismatched() {
		for i := range p {
			p[i] = byte(l.random.Uint32())
		}
	}
	if l.latency == 0 {
		l.host.deliver(l.corrupt(p))
		return
	}
	if len(l.held) == 0 {
		l.release.Set(l.loop.Now().Add(l.latency))
	}
	l.held = append(l.held, l.corrupt(p)...)
}

func (l *Line) corrupt(p []byte) []byte {
	if l.noise > 0 {
		for ; l.untilNext < len(p); l.untilNext += 1 + l.cleanRun() {
			p[l.untilNext] ^= byte(1 + l.random.IntN(255))
		}
		l.untilNext -= len(p)
	}
	return p
}

// cleanRun draws from the geometric distribution, which spares a draw for every byte.
func (l *Line) cleanRun() int {
	if l.noise <= 0 || l.noise >= 1 {
		return 0
	}
	return int(min(l.random.ExpFloat64()/-math.Log1p(-l.noise), 1<<30))
}

// memoryPort is the host's end of a line within one loop.
type memoryPort struct {
	port.Inbox
	line *Line
}

func (p *memoryPort) deliver(b []byte)  { p.Put(b) }
func (p *memoryPort) drop()             { p.Fail(errUnplugged) }
func (p *memoryPort) TimesPulses() bool { return true }

func (p *memoryPort) Write(b []byte) error {
	if p.Err() == nil {
		p.line.fromHost(b)
	}
	return p.Err()
}

func (p *memoryPort) Pulse(d time.Duration) error {
	if p.Err() == nil {
		p.Loop.SleepUntil(p.line.pulse(d))
	}
	return p.Err()
}

func (p *memoryPort) Close() error {
	p.line.disconnect(p)
	return nil
}
