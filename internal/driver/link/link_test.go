package link_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

// monitor answers reads as a chip does before its first conversion: a result reads 8000, and a register that it lacks reads zero.
func monitor(chip *bq.Chip, partID byte, answers int) func(bq.Address, int) ([]byte, bool) {
	memory := map[bq.Address]byte{link.PartID: partID}
	for c := 1; c <= chip.Cells; c++ {
		memory[chip.Cell(c).Address] = 0x80
	}
	return func(first bq.Address, count int) ([]byte, bool) {
		data := make([]byte, count)
		for i := range data {
			data[i] = memory[first+bq.Address(i)]
		}
		answers--
		return data, answers >= 0
	}
}

func TestEveryChipIsToldByReadingAlone(t *testing.T) {
	for _, chip := range bq.Monitors() {
		partID := append(chip.PartIDs[:len(chip.PartIDs):len(chip.PartIDs)], 0x77)[0]
		for _, named := range []*bq.Chip{nil, chip} {
			if got, err := link.Identify(named, monitor(chip, partID, 9)); got != chip || err != nil {
				t.Errorf("a %s is taken for %v: %v", chip.Name, got, err)
			}
		}
	}
	for answers := range 2 {
		if got, err := link.Identify(nil, monitor(bq.BQ78706(), 0x77, answers)); got != nil || err != nil {
			t.Errorf("a monitor that falls silent after %d answers gives %v, %v", answers, got, err)
		}
	}
}

func TestAChipThatIsNotTheOneNamed(t *testing.T) {
	for _, c := range []struct {
		named  *bq.Chip
		partID byte
		says   string
	}{
		{bq.BQ78706(), 0x21, `its PARTID is 21, a BQ79616's, and not a bq78706's; set chip = "bq79616"`},
		{bq.BQ79616(), 0x77, "its PARTID is 77, and a BQ79616's is 21; the chip is probably a bq7"},
	} {
		if _, err := link.Identify(c.named, monitor(c.named, c.partID, 9)); !strings.HasPrefix(fmt.Sprint(err), c.says) {
			t.Errorf("got %v, want %q", err, c.says)
		}
	}
}

func TestThirtyTwoMarkersInARowHaveDifferentReplies(t *testing.T) {
	seen := map[string]bool{}
	for n := range uint64(32) {
		register, count := link.Marker(1000 + n)
		if register < link.Scratch || register >= link.Scratch+8 || count < 1 || count > 4 {
			t.Errorf("a marker reads %d bytes at %v", count, register)
		}
		seen[fmt.Sprint(register, " ", count)] = true
	}
	if len(seen) != 32 {
		t.Errorf("only %d differ", len(seen))
	}
}

// The frames are those of TI's examples of auto-addressing, without their CRC.
func TestOpsBecomeFrames(t *testing.T) {
	for want, f := range map[string]bq.Frame{
		"d0 03 09 01":    link.Write(link.Control, link.TakeAddress).Frame(bq.BroadcastRead, 0),
		"90 02 03 08 03": link.Write(link.Role, link.RolesOf(bq.BQ79616()).Top).On(3).Frame(bq.SingleRead, 2),
		"c0 03 06 00":    link.Read(link.NorthAddress, 1).Frame(bq.BroadcastRead, 0),
		"b0 03 4a 00":    link.DummyWrite(7, false).Frame(bq.StackRead, 0),
		"d0 03 08 00":    link.DummyWrite(7, true).Frame(bq.BroadcastRead, 0),
	} {
		if got := fmt.Sprintf("% x", f.Append(nil)); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if op := link.Read(link.Role, 1).On(2); op.Monitor != 2 {
		t.Errorf("the op is %+v", op)
	}
}
