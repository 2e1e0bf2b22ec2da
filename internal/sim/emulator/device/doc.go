// Package device holds the emulated twins of the devices around a rack, a folder
// for each job and a file for each make. A twin turns what it is told is true
// into the bytes of the real device. It knows no physics: that is the plant's.
//
// They may import rack, clock, driver/port and the emulator's line and canbus, and never a driver.
package device
