// Package bq speaks the UART protocol of TI's BQ78706, BQ79718 and BQ79616
// battery monitors and of the BQ79600 bridge, and holds their registers as data.
//
// To read cell 12 of every monitor:
//
//	cell, _ := bq.BQ78706().Register("VCELL12")
//	read := bq.Frame{Kind: bq.BroadcastRead, Register: cell.Address, Count: cell.Size}
//	out := read.Append(nil) // C0 05 80 01 8C 25
//
// Feed what comes back to a Parser, which finds the frames among any garbage:
//
//	parser := bq.Parser{Accept: bq.Frame.IsResponse}
//	parser.Feed(in)
//	for f, ok := parser.Next(); ok; f, ok = parser.Next() {
//		if volts, ok := cell.Value(f.Data); ok {
//			fmt.Println(f.Device, volts)
//		}
//	}
//
// Value reports false for a chip's "no result" code, which is never a number.
//
// The package imports only the standard library.
package bq
