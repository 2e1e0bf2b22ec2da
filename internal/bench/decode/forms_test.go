package decode

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
)

func TestHexAsPeoplePasteIt(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(tsrefOn + "\r\n")
	gbk, _ := simplifiedchinese.GBK.NewEncoder().String("[10:15:30.123]发→◇D0 03 0A 01 0F 84 □\r\n")
	for in, source := range map[string]string{
		"d0030a010f84":                       "",
		"0xD0, 0x03, 0x0A, 0x01, 0x0F, 0x84": "",
		"0xD00x030x0A0x010x0F0x84":           "",
		"[0xd0, 0x3, 0xa, 0x1, 0xf, 0x84]":   "",
		"D0:03:0A:01:0F:84":                  "",
		"D0-03-0A-01-0F-84":                  "",
		"[D0][03][0A][01][0F][84]":           "",
		"<D0><03><0A><01><0F><84>":           "",
		"0D0h 03h 0Ah 01h 0Fh 84h":           "",
		"Ｄ０，０３，０Ａ，０１，０Ｆ，８４":                  "",
		`b'\xd0\x03\x0a\x01\x0f\x84'`:        "",
		"D0\t03\t0A\u00a001\n0F 84":          "",
		tsrefOn + " # TSREF on":              "",
		tsrefOn + "\tbroadcast write 030A":   "",
		"Command: " + tsrefOn:                "",
		"static const uint8_t cmd[6] = {\n 0xD0U, /* init\n 0x55 */ 0x03, // reg\n 0x0A, 0x01, 0x0F, 0x84 };": "",
		"uint8_t tx_buf[] = {0xD0, 0x03, 0x0A, 0x01, 0x0F, 0x84};":                                            "",
		"00000000: d003 0a01 0f84                           ......":                                           "",
		"00000000  d0 03 0a 01 0f 84                                 |......|\n00000006":                      "",
		"COM3 opened at 921600\n" + tsrefOn + "\nPort closed":                                                 "",
		"[1234] " + tsrefOn:          "",
		"12:00:01.250 -> " + tsrefOn: ">",
		"<< " + tsrefOn:              "<",
		"TX " + tsrefOn:              "tx",
		"[2026-01-05\u00a012:00:01.250]\u00a0RX:" + tsrefOn: "rx",
		"TX:D0030A010F84":                                              "tx",
		"\x1b[32m[RX]\x1b[0m " + tsrefOn:                               "rx",
		"[2026-01-05 12:00:01.250] [TX] " + tsrefOn:                    "tx",
		"2026-01-05T12:00:01Z INFO uart1 rx (6 bytes): " + tsrefOn:     "rx",
		"1/5/2026 12:00:01.250 PM [TX] - " + tsrefOn:                   "tx",
		"[2026-01-05 12:00:01.250]# SEND HEX>\n" + tsrefOn:             "tx",
		"0.125,RX,\"" + tsrefOn + "\"":                                 "rx",
		"12:00:01,250 Received 6 bytes: " + tsrefOn:                    "rx",
		"[  3.141592] tx len=6 " + tsrefOn:                             "tx",
		"12:00:01 RX D0 03\n12:00:02 TX\n12:00:03 RX 0A 01 0F 84\n\n ": "rx",
		utf16:                    "",
		gbk:                      "tx",
		string(bytesOf(tsrefOn)): "",
	} {
		o := runText(in)
		if o.err != nil || o.totals != (Totals{Good: 1}) || o.items[0].Hex.String() != tsrefOn || o.items[0].Source != source {
			t.Errorf("%q gives %v, %v:\n%s", in, o.totals, o.err, o.text())
		}
	}
	runText("00:00:03:06:00:D7:A0").expect(t, Totals{Good: 1})
}

func TestBadDigitsAreReportedWithTheirPosition(t *testing.T) {
	for in, want := range map[string]string{
		"D0 03 0G 01":             `line 2, column 8: 'G'`,
		"DO 03 0A 01":             `column 2: 'O' in "DO" is not a hex digit; is it a zero?`,
		"D0 03 A 01":              `column 7: "A" has an odd number`,
		"D0030A010F8":             `column 1: "D0030A010F8" has an odd number of digits (11)`,
		"12:00:01 TX: D0 0x0Z 01": "column 20",
	} {
		runText(tsrefOn+"\n"+in+"\n"+tsrefOn).expect(t, Totals{Good: 2, BadLines: 1}, want)
	}
}

func TestDirectionsAreKeptApartAndInOrder(t *testing.T) {
	o := runText("1.0 RX " + tiReply[:20] + "\n1.1 TX " + wrapped + "\n1.2 RX " + tiReply[20:])
	if o.expect(t, Totals{Good: 2}); o.items[0].Source != "rx" || *o.items[0].Seconds != 1 || *o.items[1].Seconds != 1.1 {
		t.Error(o.text())
	}
}

const saleaeHeader = "Time [s],Value,Parity Error,Framing Error\n"

func TestSaleaeForms(t *testing.T) {
	for header, row := range map[string]string{
		saleaeHeader: "0.0000%d0,0x%02X,,\n",
		"Time [s], Value, Parity Error, Framing Error\r\n": "%de-05,%d,,\r\n",
		"Time [s];Value;Parity Error;Framing Error\n":      "0,0000%d;0b%08b;;\n",
		"Time [s],Value\n":                         "-0.0000%d,'%[2]d' (0x%02[2]X)\n",
		"name,type,start_time,duration,\"data\"\n": "\"Async Serial\",\"data\",0.0000%d,9.5e-06,0x%02X\n",
	} {
		in := header
		for i, b := range bytesOf(tsrefOn) {
			in += fmt.Sprintf(row, i, b)
		}
		runText(in).expect(t, Totals{Good: 1}, "TSREF_EN")
	}
	runText(saleaeHeader+"1.0,0x00,,Error\n2.0,0xF8,,Error\n3.0,Q,,\n#REF!,0x01,,\n4.0,0x").
		expect(t, Totals{Pings: 1, StrayBytes: 1, BadLines: 2}, "check its bit rate", "line 4: \"Q\" is not a byte", "line 6 is cut off")
}

const recording = `rackbms-recording 1
0.1 link open {"kind":"serial","address":"/dev/ttyUSB0","baud":1000000,"link":"chain","chip":"bq79616"}
0.1 sensor open {"kind":"can"}
0.1 io open {"kind":"modbus"}
0.2 link ping 2750
0.3 link tx C00580018C25
0.31 link rx 01000580
0.32 sensor tx 53360D
0.33 sensor rx 0D74353231363030303346464645433642380D
0.34 io tx 01050000FF008C3A
0.35 io rx 000100000003018102
0.36 link rx FFFF015E
0.4 link lost "unplugged"
0.5 link rx 01000580FFFF015E
`

func TestRecording(t *testing.T) {
	runText(recording).expect(t, Totals{Good: 6, Pings: 1},
		"2.75ms", "0.310000  link rx  01 00 05 80 FF FF 01 5E", "VCELL4 ", `adapter command "S6"`, "-80.200 A",
		"write coil 0: FF00", "no such address", "lost: unplugged")
	runText(recording[:len(recording)-6]).expect(t, Totals{Good: 5, Pings: 1, StrayBytes: 5}, "cut off", "cut short")
	if o := runText(recording + "0.6 link tx ZZ\n"); o.totals.Good != 6 || o.err == nil || !strings.Contains(o.err.Error(), "line 15") {
		t.Error(o.totals, o.err)
	}
	if o := runText("rackbms-recording 9\n"); o.err == nil {
		t.Error("a newer version is accepted")
	}
}

func TestLivePipeIsNotHeldUp(t *testing.T) {
	r, w := io.Pipe()
	defer w.Close()
	go func() { _, _ = w.Write(bytes.Repeat([]byte("can0 0FF#7D0100\n"), 10)) }()
	stuck := time.AfterFunc(10*time.Second, func() { w.Close() })
	_, err := Run([]Input{{Reader: r}}, Options{}, func(*Item) error { return io.ErrClosedPipe })
	if !stuck.Stop() || err == nil {
		t.Error("the first frame waited for the end of the input", err)
	}
}
