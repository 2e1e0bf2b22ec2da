package link

import "github.com/rackbms/rackbms/bq"

// DecodeResponse fills f from the good response at the start of p, and returns its length, or 0 if there is none.
// It is bq.Decode for the 1,300 responses that a rack gives each second, at a third of the cost.
func DecodeResponse(p []byte, f *bq.Frame) (size int) {
	const headerSize, crcSize = 4, 2
	if len(p) <= bq.ResponseOverhead {
		return 0
	}
	count, device := int(p[0])+1, p[1]
	size = count + bq.ResponseOverhead
	if count > bq.MaxRead || device > bq.MaxDevice || size > len(p) {
		return 0
	}
	f.Kind, f.Device, f.Register, f.Count = bq.Response, device, bq.Address(p[2])<<8|bq.Address(p[3]), 0
	f.Data = p[headerSize : size-crcSize : size-crcSize]
	if sent := uint16(p[size-2]) | uint16(p[size-1])<<8; sent != bq.CRC(p[:size-crcSize]) {
		return 0
	}
	return size
}
