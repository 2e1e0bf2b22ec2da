package table

import (
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const formatVersion = 1

// file is a table as it is written. protocols/example.toml explains the keys.
type file struct {
	Version    int           `toml:"version,required" help:"Write version = 1."`
	BitRate    int           `toml:"bit_rate"`
	Extended   bool          `toml:"extended"`
	ByteOrder  string        `toml:"byte_order,required" help:"It is \"little\" if the low byte comes first, and otherwise \"big\"."`
	Maker      string        `toml:"maker"`
	Address    int           `toml:"address"`
	MaxAddress int           `toml:"max_address"`
	Timeout    time.Duration `toml:"timeout"`
	MayBeMute  bool          `toml:"may_be_mute"`
	Requests   []requestSpec `toml:"request"`
	Frames     []frameSpec   `toml:"frame,required" help:"Each frame that the battery sends has a [[frame]] table."`
}

type idSpec struct {
	ID        uint32           `toml:"id,required" help:"It is the CAN identifier, such as 0x351."`
	Extended  rack.Maybe[bool] `toml:"extended"`
	Addressed bool             `toml:"addressed"`
}

type requestSpec struct {
	idSpec
	Name   string        `toml:"name,required" help:"Frames that answer the request give it as their \"on\"."`
	Match  map[int]uint8 `toml:"match"`
	Action Action        `toml:"action"`
}

type frameSpec struct {
	idSpec
	Name     string          `toml:"name"`
	Length   rack.Maybe[int] `toml:"length"`
	Every    time.Duration   `toml:"every"`
	On       string          `toml:"on"`
	Optional bool            `toml:"optional"`
	Fields   []fieldSpec     `toml:"fields"`
}

// fieldSpec has a place, and one of the keys that say what the field holds.
type fieldSpec struct {
	Name      string          `toml:"name"`
	Byte      int             `toml:"byte,required" help:"It is the field's first byte, counted from 0."`
	Bytes     rack.Maybe[int] `toml:"bytes"`
	Bit       int             `toml:"bit"`
	Bits      rack.Maybe[int] `toml:"bits"`
	ByteOrder string          `toml:"byte_order"`

	Quantity string              `toml:"quantity"`
	Step     rack.Maybe[float64] `toml:"step"`
	Offset   int64               `toml:"offset"`
	Signed   bool                `toml:"signed"`
	Negate   bool                `toml:"negate"`
	Unknown  rack.Maybe[int64]   `toml:"unknown"`

	Value rack.Maybe[int64] `toml:"value"`

	Flags []string          `toml:"flags"`
	Set   rack.Maybe[int64] `toml:"set"`
	Clear int64             `toml:"clear"`
	Level string            `toml:"level"`

	Enum []caseSpec `toml:"enum"`

	Text rack.Maybe[string] `toml:"text"`
	Skip int                `toml:"skip"`
	Pad  string             `toml:"pad"`

	Counter rack.Maybe[int64] `toml:"counter"`

	CRC  string `toml:"crc"`
	Over []int  `toml:"over"`
}

type caseSpec struct {
	When  string `toml:"when"`
	Value int64  `toml:"value,required" help:"It is what the field holds in this case."`
	Name  string `toml:"name"`
}
