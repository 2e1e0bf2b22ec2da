package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/rack"
)

// trial is one monitor under test. Once err is set its methods do nothing, and reads give zeros.
type trial struct {
	Options
	ctx     context.Context
	target  bench.Target
	session *bench.Session
	// chip is the one whose facts are tried, and found the one that the monitor seems to be.
	chip, found *bq.Chip
	partID      rack.Maybe[int]
	device      rack.Device
	settings    monitor.Settings
	assumed     *monitor.Assumptions

	err error
	// silent is set when a reply is missing, which voids the attempt.
	silent bool
	// wasReset is set once the monitor has been reset, and changed once it has been set up.
	wasReset, changed bool
	inputs
}

func (t *trial) close() {
	if t.session != nil {
		t.session.Close()
	}
}

// has reports whether the chip's map has every REGISTER or REGISTER.FIELD.
func (t *trial) has(paths ...string) bool {
	return !slices.ContainsFunc(paths, func(path string) bool {
		r, _ := t.find(path)
		return r == nil
	})
}

// find returns the first of the paths, separated by |, that the chip has. A whole register is a field of eight bits.
func (t *trial) find(paths string) (*bq.Register, bq.Field) {
	for path := range strings.SplitSeq(paths, "|") {
		name, part, _ := strings.Cut(path, ".")
		r, exists := t.chip.Register(name)
		if exists && part == "" {
			return r, bq.Field{Width: 8}
		}
		if exists {
			if f, exists := r.Field(part); exists {
				return r, f
			}
		}
	}
	return nil, bq.Field{}
}

// with gives values to fields of one register, by their paths.
type with map[string]byte

// write returns the write of one register. Its other fields are 0.
func (t *trial) write(fields with) link.Op {
	op := link.Write(0, 0)
	for path, value := range fields {
		r, f := t.find(path)
		op.Register, op.Data[0] = r.Address, f.Set(op.Data[0], value)
	}
	return op
}

// writeBits returns the write of a bit for each of 16 inputs, given the register of inputs 1 to 8.
func (t *trial) writeBits(lowest string, mask uint32) link.Op {
	r, _ := t.find(lowest)
	return link.Write(r.Address-1, byte(mask>>8), byte(mask))
}

func (t *trial) read(path string) link.Op {
	r, _ := t.find(path)
	return link.Read(r.Address, r.Size)
}

func after(d time.Duration, op link.Op) link.Op {
	op.After = d
	return op
}

// send carries out ops on a monitor, and returns the replies that came.
func (t *trial) send(d rack.Device, ops ...link.Op) (replies [][]byte) {
	for _, op := range ops {
		if t.err == nil && !op.IsRead() {
			t.err = bench.Change{Address: op.Register, Data: op.Data}.CheckOTP(t.chips()...)
		}
	}
	if t.err == nil {
		replies, t.err = t.session.Run(d, ops...)
	}
	return replies
}

// runOn is send with a reply to each read, or silent set. Writes at the end are followed by a read, to see them arrive.
func (t *trial) runOn(d rack.Device, ops ...link.Op) [][]byte {
	if !ops[len(ops)-1].IsRead() {
		ops = append(slices.Clip(ops), link.Read(link.PartID, 1))
	}
	var zeros [][]byte
	for _, op := range ops {
		if op.IsRead() {
			zeros = append(zeros, make([]byte, op.Count))
		}
	}
	if t.silent {
		return zeros
	}
	replies := t.send(d, ops...)
	if len(replies) != len(zeros) {
		t.silent = true
		return zeros
	}
	return replies
}

func (t *trial) run(ops ...link.Op) [][]byte { return t.runOn(t.device, ops...) }

// get carries out ops, and then reads a field.
func (t *trial) get(path string, ops ...link.Op) byte { return t.getAfter(0, path, ops...) }

func (t *trial) getAfter(wait time.Duration, path string, ops ...link.Op) byte {
	replies := t.run(append(slices.Clip(ops), after(wait, t.read(path)))...)
	_, f := t.find(path)
	return f.Get(replies[len(replies)-1][0])
}

// bits reads a bit for each cell input, given the register of inputs 1 to 8.
func (t *trial) bits(lowest string) (mask uint32) {
	r, _ := t.find(lowest)
	size := (t.chip.Cells + 7) / 8
	for _, b := range t.run(link.Read(r.Address+1-bq.Address(size), size))[0] {
		mask = mask<<8 | uint32(b)
	}
	return mask
}

// block reads registers, over any link, and with retries.
func (t *trial) block(first bq.Address, count int) (data []byte) {
	const longest = 16
	for len(data) < count {
		size := min(longest, count-len(data))
		var replies map[rack.Device][]byte
		if t.err == nil && !t.silent {
			replies, t.err = t.session.Read([]rack.Device{t.device}, first+bq.Address(len(data)), size)
		}
		if replies[t.device] == nil {
			t.silent = true
			return make([]byte, count)
		}
		data = append(data, replies[t.device]...)
	}
	return data
}

func (t *trial) sleep(d time.Duration) { t.target.Loop.Sleep(d) }

// softReset resets the monitor, and with it those above. They answer again after reconnect.
func (t *trial) softReset() {
	const longestStack = 16 * link.WakeTime
	t.send(t.device, t.write(with{"CONTROL1.SOFT_RESET": 1}))
	t.sleep(longestStack)
}

func (t *trial) reconnect() {
	t.close()
	s, err := bench.Connect(t.target)
	if err == nil {
		err = s.Check([]rack.Device{t.device})
	}
	t.session = s
	if err != nil {
		t.err = fmt.Errorf("after a soft reset: %w", err)
	}
}

// leaveReset turns every FET off and resets the monitor, so that nothing of the trials is left in it.
func (t *trial) leaveReset() error {
	if !t.changed {
		return nil
	}
	for range 3 {
		if t.err != nil {
			t.err = nil
			t.sleep(time.Second) // for an adapter to come back
			t.reconnect()
		}
		t.silent = false
		t.run(append(t.allOff(), t.write(with{"FAULT_RST1.SYS": 1}))...)
		if t.err != nil || t.silent {
			continue
		}
		t.softReset()
		t.reconnect()
		if t.get("FAULT_SYS.DRST") == 1 && t.get("BAL_STAT.CB_RUN") == 0 && !t.silent {
			return nil
		}
	}
	return errors.Join(t.err, fmt.Errorf("device %d could not be reset, and a balancing FET may still be on; "+
		"run verify again, or unplug that board's cell connector", t.device))
}

// within tries a wait from the settings, and then longer ones, to say what the setting should be.
func (t *trial) within(key string, wait time.Duration, enough func(time.Duration) bool) outcome {
	const longest = 100 * time.Millisecond
	if enough(wait) {
		return holds("%v is enough over this link", wait)
	}
	o := judge(false, "%v is not enough", wait)
	for longer := max(2*wait, 250*time.Microsecond); longer <= longest && !t.silent; longer *= 2 {
		if enough(longer) {
			return judge(false, "%v is not enough, and %v is", wait, longer).suggest("%s = %q", key, longer)
		}
	}
	return o
}

// channelsIn lists the inputs in a mask, for a message.
func channelsIn(mask uint32) string {
	var list []string
	for i := 0; mask>>i != 0; i++ {
		if mask>>i&1 != 0 {
			list = append(list, fmt.Sprint(i+1))
		}
	}
	if list == nil {
		return "none"
	}
	return strings.Join(list, ", ")
}
