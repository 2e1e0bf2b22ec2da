package table

import (
	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
)

// Dialect is the settings that change a table, where inverters read one protocol differently.
// What is unset stays as the table has it.
type Dialect struct {
	Address        rack.Maybe[int]   `toml:"address" help:"The battery's address, which is added to the identifiers."`
	BitRate        int               `toml:"bit_rate" help:"The CAN bit rate. A SocketCAN interface keeps the one that the system gave it."`
	ByteOrder      string            `toml:"byte_order" help:"\"little\" or \"big\"."`
	CurrentOffset  rack.Maybe[int64] `toml:"current_offset" help:"The raw value of 0 A, in every current. With 0, currents are signed."`
	DischargeLimit string            `toml:"discharge_limit" help:"The sign with which the discharge limit is sent: \"positive\" or \"negative\"."`
	Maker          string            `toml:"maker" help:"The name that the battery gives, such as \"Deye\"."`
	CountFrom      rack.Maybe[int]   `toml:"count_from" help:"The number of the first cell, sensor and module: 1 as in the dashboard, or 0."`
	OptionalFrames bool              `toml:"optional_frames" help:"Also send the frames that the table calls optional."`
}

const (
	littleEndian, bigEndian = "little", "big"
	positive, negative      = "positive", "negative"
)

func checkByteOrder(order string) error {
	if order != littleEndian && order != bigEndian {
		return rack.BadSetting("byte_order", "%q is not a byte order; write %q if the low byte comes first, or %q", order, littleEndian, bigEndian)
	}
	return nil
}

// applyTo changes the top of a file that is valid as it stands.
func (d Dialect) applyTo(f *file) error {
	switch {
	case d.Address.Valid && f.MaxAddress == 0:
		return rack.BadSetting("address", "this protocol has no addresses; leave it out")
	case d.Address.Value < 0 || d.Address.Value > f.MaxAddress:
		return rack.BadSetting("address", "%d is out of range; use 0 to %d", d.Address.Value, f.MaxAddress)
	case d.DischargeLimit != "" && d.DischargeLimit != positive && d.DischargeLimit != negative:
		return rack.BadSetting("discharge_limit", "%q is not a sign; write %q or %q", d.DischargeLimit, positive, negative)
	case d.CountFrom.Value != 0 && d.CountFrom.Value != 1:
		return rack.BadSetting("count_from", "it is %d; write 0 or 1", d.CountFrom.Value)
	}
	if d.Address.Valid {
		f.Address = d.Address.Value
	}
	if d.BitRate != 0 {
		if err := can.ValidateBitRate(d.BitRate); err != nil {
			return rack.BadSetting("bit_rate", "%v", err)
		}
		f.BitRate = d.BitRate
	}
	if d.ByteOrder != "" {
		if err := checkByteOrder(d.ByteOrder); err != nil {
			return err
		}
		f.ByteOrder = d.ByteOrder
	}
	if d.Maker != "" {
		f.Maker = d.Maker
		return checkMaker(f)
	}
	return nil
}

func (d Dialect) applyToNumber(n *numberField) {
	if d.CurrentOffset.Valid && n.quantity.Unit == "A" {
		n.offset, n.signed = d.CurrentOffset.Value, d.CurrentOffset.Value == 0
	}
	if d.DischargeLimit != "" && n.quantity.Name == "discharge-limit" {
		n.negate = d.DischargeLimit == negative
		n.signed = n.signed || (n.negate && n.offset == 0)
	}
	if d.CountFrom == rack.Some(0) && n.quantity.Unit == battery.Number {
		n.offset--
	}
}
