// Package control is the folder of the decisions. A trip is decided here, in protect.
//
//	protect     checks the readings against their limits and each other; raises
//	            alarms, latches trips, sets the current limits, and says which
//	            contactors are to be closed
//	balance     chooses the cells to balance
//	thermal     runs the fan and the heater
//	bank        racks in parallel: whose turn it is to close, and their joint limits
//	estimate    state of charge (SoC)
//	health      state of health (SoH), and the cells that stand out
//	lifetime    a battery's life record
//	cell        cell profiles: the data that the others work from
//	checkpoint  what the saved states of estimate and health have in common
//
// A decision is handed the time and the readings, and returns what should
// happen. It does no I/O, reads no clock and starts no goroutine; package
// controller carries its outcome to the drivers.
//
// These packages may import rack and support, but not support/clock.
package control
