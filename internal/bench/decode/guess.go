package decode

import (
	"bytes"
	"fmt"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/unpi"
)

// guess works out the chip from the registers that frames start and end at.
// The chips' maps overlap, so with the wrong one a pin would pass for a cell.
type guess struct {
	// fits[i] is the score of bq.Monitors()[i].
	fits   []int
	frames int
	told   *bq.Chip
}

func newGuess() guess { return guess{fits: make([]int, len(bq.Monitors()))} }

func (g *guess) see(it *Item) {
	p := []byte(it.Hex)
	if f, err := unpi.Decode(p); err == nil {
		p, _ = rawContents(f)
	}
	for f, err := bq.Decode(p); err == nil; f, err = bq.Decode(p) {
		p = p[f.Len():]
		g.frames++
		for i, c := range bq.Monitors() {
			g.fits[i] += fit(c, f)
		}
	}
}

func fit(c *bq.Chip, f bq.Frame) int {
	const proof = 100
	first, starts := c.At(f.Register)
	_, ends := c.At(f.Register + bq.Address(max(f.Count, len(f.Data))-1))
	switch {
	case !starts:
		return 0
	case f.IsResponse() && f.Register == link.PartID && link.WrongChip(c, f.Data[0]) != nil:
		return -proof
	case f.IsResponse() && first.Scale != nil && len(f.Data) >= 8 && len(bytes.Trim(f.Data, "\x00")) == 0:
		return -3 // a register that a chip lacks reads zero
	case ends:
		return 2
	}
	return 1
}

// best returns the chip that fits what has been seen, and says so whenever that changes.
func (g *guess) best(note func(string)) *bq.Chip {
	best := 0
	for i, fit := range g.fits {
		if fit > g.fits[best] {
			best = i
		}
	}
	chip := bq.Monitors()[best]
	if chip != g.told && g.frames > 0 {
		from, why := "", ""
		if g.told != nil {
			from = "from here on, "
		}
		if best > 0 || g.told != nil {
			why = ", whose map fits these frames best"
		}
		note(fmt.Sprintf("%sregisters are read as the %s's%s; --chip overrides that", from, chip.Name, why))
		g.told = chip
	}
	return chip
}
