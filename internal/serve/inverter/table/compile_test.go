package table

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

const head = "version = 1\nbyte_order = \"big\"\n[[frame]]\nid = 0x100\nevery = \"1s\"\n"

func loadText(t *testing.T, text string) (*Table, error) {
	return Load(servetest.WriteFile(t, filepath.Join(t.TempDir(), "pcs.toml"), text), Dialect{})
}

func TestBadFieldIsRefusedWithItsLine(t *testing.T) {
	for field, want := range map[string]string{
		`byte = 1, quantity = "soc"`:                           "overlaps field 1 of this frame, at byte 1, bit 0",
		`byte = 1, bit = 7, flags = ["may-charge"]`:            "at byte 1, bit 7",
		`byte = 2, quantity = "Current"`:                       `did you mean "current"`,
		`byte = 2, quantity = "mood"`:                          "rackbms inverter names",
		`byte = 2, flags = ["cell_overvoltage"]`:               `did you mean "cell-overvoltage"`,
		`byte = 2, flags = ["overcurrent"], level = "severe"`:  "not a level",
		`byte = 2, flags = ["idle"], set = 2`:                  "2 does not fit in 1 bit",
		`byte = 2, bit = 7, flags = ["idle", "charging"]`:      "needs 2 bits from bit 7",
		`byte = 2, value = 256`:                                "256 does not fit in 8 bits",
		`byte = 2, value = -1`:                                 "-1 does not fit",
		`byte = 2, counter = 256`:                              "256 does not fit",
		`byte = 2, bits = 2, enum = [{ value = 4 }]`:           "4 does not fit in 2 bits",
		`byte = 2, enum = [{ when = "idle", value = 1 }]`:      "the last, which stands for all else",
		`byte = 2, quantity = "current", offset = 30000`:       "30000 does not fit",
		`byte = 2, quantity = "soc", unknown = 0xFFFF`:         "65535 does not fit",
		`byte = 2, quantity = "soc", step = 0`:                 "not above 0",
		`byte = 2, quantity = "soc", value = 1`:                "a field holds one thing",
		`byte = 2, value = 1, step = 0.1`:                      "means nothing beside value",
		`byte = 2, quantity = "soc", scale = 10`:               "unknown key",
		`byte = 2`:                                             "holds nothing",
		`byte = 8, value = 1`:                                  "no byte 8",
		`byte = 7, bytes = 2, value = 1`:                       "room for 1 to 1, not 2",
		`byte = 2, bytes = 3, text = "ACME"`:                   "does not fit in 3 bytes",
		`byte = 2, bytes = 4, text = "ÄCM"`:                    "not plain ASCII",
		`byte = 2, crc = "crc16-modbus"`:                       "takes 16 bits",
		`byte = 2, crc = "sum8", over = [0, 7]`:                "include the checksum itself",
		`byte = 2, crc = "crc32"`:                              "is not known",
		`byte = 2, bytes = 2, value = 1, byte_order = "intel"`: "not a byte order",
	} {
		_, err := loadText(t, head+"fields = [\n{ byte = 0, bytes = 2, quantity = \"voltage\" },\n{ "+field+" },\n]\n")
		if err == nil || !strings.Contains(err.Error(), "pcs.toml:8: frame[1].fields[2]") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want line 8 and %q", field, err, want)
		}
	}
}

func TestBadTableIsRefusedWithItsLine(t *testing.T) {
	const request = "[[request]]\nid = 0x200\nname = \"poll\"\n"
	for text, want := range map[string]string{
		"version = 2\nnovelty = 1\n":                   ":1: version: it is 2",
		head + "length = 9\n":                          ":6: frame[1].length",
		head + "[[frame]]\nid = 0x800\nevery = \"1s\"": ":7: frame[2].id: 0x800 has more than 11 bits",
		head + "[[frame]]\nid = 0x100\nevery = \"2s\"": ":7: frame[2].id: another frame has 0x100",
		head + "[[frame]]\nid = 0x101\n":               ":7: frame[2].id: the frame would never be sent",
		head + "[[frame]]\nid = 1\nevery = \"1ms\"":    ":8: frame[2].every",
		head + "on = \"pol\"\n" + request:              `:6: frame[1].on: there is no request "pol"; did you mean "poll"`,
		head + request + "action = \"reboot\"":         ":9: request[1].action",
		head + request + "match = { 8 = 1 }":           ":9: request[1].match",
		head + request + request:                       ":11: request[2].name",
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), "pcs.toml"+want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBadDialect(t *testing.T) {
	for want, d := range map[string]Dialect{
		"address: 16 is out of range":  {Address: rack.Some(16)},
		"bit_rate: 500 is not":         {BitRate: 500},
		"byte_order: ":                 {ByteOrder: "motorola"},
		"discharge_limit: ":            {DischargeLimit: "-"},
		"have room for 16":             {Maker: "Seventeen letters"},
		"70000 does not fit in 16 bit": {CurrentOffset: rack.Some[int64](70000)},
	} {
		if _, err := Load("pylontech-hv", d); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMultiplexedFramesAreToldApart(t *testing.T) {
	table, err := loadText(t, head+`fields = [{ byte = 0, value = 1 }, { byte = 1, quantity = "soc" }]
		[[frame]]
		id = 0x100
		every = "1s"
		fields = [{ byte = 0, value = 2 }, { byte = 1, bytes = 2, bit = 2, bits = 12, quantity = "current", signed = true }]`)
	if err != nil {
		t.Fatal(err)
	}
	frame, _ := table.Frames[1].Encode(reference(nil), 0)
	if d, _ := table.Decode(frame); frame.String() != "100#023EC00000000000" || !strings.HasSuffix(describe(d), "; current -80 A") {
		t.Errorf("%v reads as %s", frame, describe(d))
	}
}

func FuzzLoad(f *testing.F) {
	for _, name := range append(Shipped(), Example) {
		f.Add(string(Source(name)))
	}
	b := reference(nil)
	f.Fuzz(func(t *testing.T, text string) {
		table, err := loadText(t, text)
		if err != nil {
			return
		}
		for _, f := range table.Frames {
			frame, _ := f.Encode(b, 7)
			if _, ok := table.Decode(frame); !ok || frame.Validate() != nil {
				t.Errorf("it sends %v, which it cannot read", frame)
			}
		}
	})
}
