package link

import "github.com/rackbms/rackbms/bq"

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
	if known, _ := bq.BQ79616().Register("PARTID"); uint32(id[0]) == known.Reset {
		return bq.BQ79616(), nil
	}
	// The other PARTIDs are not public. A register that a chip lacks reads zero, and a result never does until it is converted.
	top, _ := bq.BQ79718().Register("VCELL18")
	switch result, ok := read(top.Address, 8); {
	case !ok:
		return nil, nil
	case [8]byte(result) != [8]byte{}:
		return bq.BQ79718(), nil
	}
	return bq.BQ78706(), nil
}
