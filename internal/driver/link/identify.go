package link

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/bq"
)

// Identify works out a monitor's chip by reading alone. A chip that the user
// has named is checked, and believed where nothing speaks against it. It
// returns nil if the monitor does not answer.
func Identify(named *bq.Chip, read func(bq.Address, int) ([]byte, bool)) (*bq.Chip, error) {
	id, ok := read(PartID, 1)
	switch {
	case !ok:
		return nil, nil
	case named != nil:
		return named, WrongChip(named, id[0])
	}
	if chip := ownerOf(id[0]); chip != nil {
		return chip, nil
	}
	// The other chips are told apart by the inputs that they have: a register that a chip lacks
	// reads zero, and a result never does until it is converted.
	candidates := withoutPartID()
	slices.SortStableFunc(candidates, func(a, b *bq.Chip) int { return b.Cells - a.Cells })
	for i, smaller := range candidates[1:] {
		larger := candidates[i]
		top := larger.Cell(larger.Cells)
		results, ok := read(top.Address, top.Size*max(larger.Cells-smaller.Cells, 1))
		if !ok {
			return nil, nil
		}
		if slices.Max(results) != 0 {
			return larger, nil
		}
	}
	return candidates[len(candidates)-1], nil
}

// ownerOf returns the chip whose own PARTID that is, or nil.
func ownerOf(partID byte) *bq.Chip {
	for _, chip := range bq.Monitors() {
		if len(chip.PartIDs) > 0 && chip.PartIDs[0] == partID {
			return chip
		}
	}
	return nil
}

// withoutPartID returns the monitors whose PARTID is not public.
func withoutPartID() []*bq.Chip {
	return slices.DeleteFunc(slices.Clone(bq.Monitors()), func(c *bq.Chip) bool { return len(c.PartIDs) > 0 })
}

// WrongChip says so if a PARTID shows that a monitor is not the chip in the settings.
func WrongChip(chip *bq.Chip, partID byte) error {
	if slices.Contains(chip.PartIDs, partID) {
		return nil
	}
	if owner := ownerOf(partID); owner != nil {
		return fmt.Errorf("its PARTID is %02X, a %s's, and not a %s's; set chip = %q",
			partID, strings.ToUpper(owner.Name), chip.Name, owner.Name)
	}
	if len(chip.PartIDs) == 0 {
		return nil
	}
	var others []string
	for _, other := range withoutPartID() {
		others = append(others, "a "+other.Name)
	}
	return fmt.Errorf("its PARTID is %02X, and a %s's is %02X; the chip is probably %s",
		partID, strings.ToUpper(chip.Name), chip.PartIDs[0], strings.Join(others, " or "))
}
