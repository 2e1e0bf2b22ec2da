// Package sim is the folder of the emulator, and of what runs the controller on it.
//
//	emulator  a rack's hardware: cells, monitors, radio, current sensor and contactors
//	scenario  a file of faults, played on the emulator and the controller in virtual time
//	soak      random scenarios, held to safety invariants
//	replay    a user's log as the emulated cells
//	demo      emulated racks behind the real outputs, in real time
//
// The controller meets the emulator only as bytes on a port. So emulator may
// import only rack, support, driver/port, control/cell and the public codecs.
// The others join the two, and may import all but bench and app/cli. Only
// app/cli imports sim.
package sim
