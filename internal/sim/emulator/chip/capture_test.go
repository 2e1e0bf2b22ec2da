package chip_test

import (
	"bytes"
	"encoding/csv"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// The capture is Northwestern Formula Racing's, of TI's USB2ANY and two monitors of the BQ79616 family.

// leftOut is everything in the capture that is not compared bit for bit.
var leftOut = []struct {
	first, last int
	bits        byte
	// converted is set where the emulator must still agree on whether there is a result.
	converted bool
	reason    string
}{
	{0x052C, 0x052C, 0x04, false, "DEV_STAT bit 2 is reserved on a BQ79616; the captured chip is probably a BQ79656, which measures current too"},
	{0x0568, 0x0589, 0xFF, true, "the cells and the bus bar are analog"},
	{0x058C, 0x058D, 0xFF, true, "TSREF is analog"},
	{0x05AE, 0x05AF, 0xFF, true, "DIETEMP1 is analog"},
	{0x05CE, 0x05D1, 0xFF, false, "two analog results whose meaning and scale the emulator does not have"},
	{0x05D6, 0x05D8, 0xFF, false, "the BQ79656's current"},
}

// burst is bytes that follow each other on one line.
type burst struct {
	start, end rack.Instant
	data       []byte
	ping       bool
}

func readCapture(t *testing.T, name string) (bursts []burst) {
	const byteTime = 10 * time.Microsecond
	file, err := os.Open(testenv.Shared(t, "data/frames/"+name))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows[1:] {
		since, err := time.ParseDuration(row[0] + "s")
		value, bad := strconv.ParseUint(row[1], 0, 8)
		if err != nil || bad != nil {
			t.Fatalf("%s: cannot read %v", name, row)
		}
		at := rack.Instant(since)
		if len(bursts) == 0 || at.Sub(bursts[len(bursts)-1].end) > 10*byteTime {
			bursts = append(bursts, burst{start: at, ping: row[3] != ""})
		}
		b := &bursts[len(bursts)-1]
		b.data, b.end = append(b.data, byte(value)), at.Add(byteTime)
	}
	return bursts
}

// withoutAnalog returns a response without its CRC and without what is left out.
func withoutAnalog(frame []byte) []byte {
	kept, register := bytes.Clone(frame[:len(frame)-2]), int(frame[2])<<8|int(frame[3])
	for i := 4; i < len(kept); i++ {
		for _, x := range leftOut {
			if a := register + i - 4; a >= x.first && a <= x.last {
				if word := i - a%2; !x.converted || frame[word] != 0x80 || frame[word+1] != 0 {
					kept[i] &^= x.bits
				}
			}
		}
	}
	return kept
}

func TestTheStackAnswersAsRealChipsDid(t *testing.T) {
	commands, answers := readCapture(t, "saleae-host.csv"), readCapture(t, "saleae-chips.csv")
	var frames, silences int
	var early, late time.Duration
	connect(newRig(t, false, bq616, bq616), func(h *host) {
		for i, c := range commands {
			if h.loop.SleepUntil(c.start); c.ping {
				h.pulse(2250 * time.Microsecond) // the export shows the ping, but not its length
				continue
			}
			next := c.end.Add(time.Second)
			if i+1 < len(commands) {
				next = commands[i+1].start
			}
			var want burst
			if len(answers) > 0 && answers[0].start < next {
				want, answers = answers[0], answers[1:]
			}
			got, ended := h.exchange(c.data, next)
			if len(got) != len(want.data) {
				t.Errorf("at %v, % X:\n got % X\nwant % X", c.start, c.data, got, want.data)
				continue
			}
			if len(got) == 0 {
				silences++
				continue
			}
			early, late = min(early, ended.Sub(want.end)), max(late, ended.Sub(want.end))
			for size := int(want.data[0]) + 7; len(got) > 0; got, want.data = got[size:], want.data[size:] {
				if frames++; crc(got[:size]) != 0 || !bytes.Equal(withoutAnalog(got[:size]), withoutAnalog(want.data[:size])) {
					t.Errorf("at %v, % X:\n got % X\nwant % X", c.start, c.data, got[:size], want.data[:size])
				}
			}
		}
	})
	t.Logf("%d responses and %d silences; replies end from %v to %v after the real ones", frames, silences, early, late)
	if len(commands) != 1+146 || frames != 188 || len(answers) != 0 {
		t.Errorf("compared %d responses to %d commands, and %d replies were left over", frames, len(commands)-1, len(answers))
	}
	if early < -3*time.Microsecond || late > 3*time.Microsecond {
		t.Errorf("replies end from %v to %v after the real ones, want within 3 us", early, late)
	}
}
