package bench

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/bq"
)

// FuzzWords reads a command's words as registers, as writes and as ticks. What is taken must fit a frame.
func FuzzWords(f *testing.F) {
	for _, seed := range []string{
		"VCELL1..VCELL13", "VCELL12_LO", "CONTROL2.TSREF_EN=1\nCONTROL2.TSREF_EN=0", "0x0100=02 B7 78 BC", "ADC_CTRL2\n=\n0b101", "2D F1 03 00",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, chip := range bq.Chips() {
			if s, err := ParseSpan(chip, text); err == nil && (s.Count < 1 || s.Count > bq.MaxRead) {
				t.Errorf("a read of %+v", s)
			}
			changes, _ := ParseChanges(chip, strings.Split(text, "\n"))
			for _, c := range changes {
				if len(c.Data) < 1 || len(c.Data) > bq.MaxWrite || c.Data[0]&c.Keep != 0 {
					t.Errorf("a write of %+v", c)
				}
			}
		}
		ticks, _ := ParseTicks(text)
		if again, err := ParseTicks(fmt.Sprint(uint32(ticks))); again != ticks || err != nil {
			t.Errorf("%d ticks read back as %d: %v", ticks, again, err)
		}
	})
}
