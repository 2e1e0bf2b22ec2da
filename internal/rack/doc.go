// Package rack is the vocabulary that every other package shares: units,
// places in a rack, readings, alarms and the snapshot that outputs read.
//
// Cells, sensors, devices and BMUs count from 1 at the rack's negative end,
// and 0 means "none". Current is positive when charging. The zero value of
// every reading is invalid.
//
// alarm_table.go has one row for each alarm. The package imports nothing of ours.
package rack
