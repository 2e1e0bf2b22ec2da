// Package driver is the folder of all that speaks to a device. Readings come in
// here, and coils are driven from here.
//
//	port        bytes and frames: serial, TCP, CAN, Modbus, and recordings of them
//	link        reaches the cell monitors: by radio, by daisy chain or by CAN
//	monitor     sets up, polls, tests and balances the cell monitors (AFEs)
//	current     reads the current sensor
//	meter       reads the rack's and the bus's voltage
//	switchgear  drives the contactors' coils, and reads their feedback
//	insulation  reads the insulation monitor (IMD)
//
// A driver checks a reading as far as the device allows: its checksum, its
// counter, its range and the device's own diagnostics. It stores what passes in
// rack.Readings, with its time, and raises a rack.Fault for the rest. It decides
// nothing: control/protect holds one reading against another, and trips.
//
// These packages may import rack, support and the public codecs.
package driver
