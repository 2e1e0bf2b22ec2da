package bq

import "encoding/binary"

// crcTables[k][b] is the CRC of byte b followed by k zero bytes. Entries of a whole word are the quickest to combine.
var crcTables = func() *[8][256]uint32 {
	t := new([8][256]uint32)
	const polynomial = 0xA001
	for b := range 256 {
		crc := uint32(b)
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
	crc, t, done := uint32(0xFFFF), crcTables, 0
	for ; done <= len(p)-8; done += 8 {
		b := (*[8]byte)(p[done : done+8])
		crc = t[7][byte(crc)^b[0]] ^ t[6][byte(crc>>8)^b[1]] ^
			t[5][b[2]] ^ t[4][b[3]] ^ t[3][b[4]] ^ t[2][b[5]] ^ t[1][b[6]] ^ t[0][b[7]]
	}
	for ; done < len(p)-1; done += 2 {
		crc = t[1][byte(crc)^p[done]] ^ t[0][byte(crc>>8)^p[done+1]]
	}
	if done < len(p) {
		crc = crc>>8 ^ t[0][byte(crc)^p[done]]
	}
	return uint16(crc)
}

// Seal appends the CRC of p to p.
func Seal(p []byte) []byte { return binary.LittleEndian.AppendUint16(p, CRC(p)) }
