package bq

import "encoding/binary"

// crcTables[k][b] is the CRC of byte b followed by k zero bytes.
var crcTables = func() (t [8][256]uint16) {
	const polynomial = 0xA001
	for b := range 256 {
		crc := uint16(b)
		for range 8 {
			crc = crc>>1 ^ crc&1*polynomial
		}
		t[0][b] = crc
	}
	for k := 1; k < len(t); k++ {
		for b, crc := range t[k-1] {
			t[k][b] = crc>>8 ^ t[0][byte(crc)]
		}
	}
	return t
}()

// CRC returns the CRC-16/MODBUS of p. It is sent low byte first, and that of a whole good frame is 0.
func CRC(p []byte) uint16 {
	crc, t := uint16(0xFFFF), &crcTables
	for ; len(p) >= 8; p = p[8:] {
		x := binary.LittleEndian.Uint64(p) ^ uint64(crc)
		crc = t[7][byte(x)] ^ t[6][byte(x>>8)] ^ t[5][byte(x>>16)] ^ t[4][byte(x>>24)] ^
			t[3][byte(x>>32)] ^ t[2][byte(x>>40)] ^ t[1][byte(x>>48)] ^ t[0][byte(x>>56)]
	}
	if len(p) >= 4 {
		x := binary.LittleEndian.Uint32(p) ^ uint32(crc)
		crc, p = t[3][byte(x)]^t[2][byte(x>>8)]^t[1][byte(x>>16)]^t[0][byte(x>>24)], p[4:]
	}
	if len(p) >= 2 {
		x := binary.LittleEndian.Uint16(p) ^ crc
		crc, p = t[1][byte(x)]^t[0][byte(x>>8)], p[2:]
	}
	if len(p) == 1 {
		crc = crc>>8 ^ t[0][byte(crc)^p[0]]
	}
	return crc
}

// Seal appends the CRC of p to p.
func Seal(p []byte) []byte { return binary.LittleEndian.AppendUint16(p, CRC(p)) }
