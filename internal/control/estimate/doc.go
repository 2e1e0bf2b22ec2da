// Package estimate follows the state of charge (SoC) of a cell, and from it
// that of a rack. It does no I/O and is handed the time. It may import rack,
// support, and control's cell and checkpoint.
//
// A Tracker follows the rows of a log, and a Rack a running rack. Both feed one
// filter: a weighted mixture of Kalman filters, which counts the current
// (predict.go) and corrects the count by the voltage (correct.go).
// docs/estimation.md gives the method and its scores.
package estimate
