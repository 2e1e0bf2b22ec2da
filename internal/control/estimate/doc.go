// Package estimate follows the state of charge (SoC) of a cell, and from it
// that of a rack. It does no I/O and is handed the time. It may import rack,
// support, and control's cell and checkpoint.
//
// A Tracker follows the rows of a log, and a Rack a running rack. Both feed an
// ensemble of filters that differ in how far they trust the profile (trust.go),
// and are weighed by the evidence (evidence.go). Each filter is a mixture of
// Kalman filters, which counts the current (predict.go), corrects the count by
// the voltage (correct.go), and holds a full cell full (full.go). A sensor's
// dead band is found in deadband.go, and the rack's own ends in margins.go.
//
// A voltage may fit 30 % after charging and 60 % after discharging, which no single
// Kalman filter can express: hence the mixture, whose members split as they widen,
// merge as they meet, and are dropped when refuted. The model's errors are states that
// change only as charge moves, so seeing the same error for hours is no evidence. A
// filter that trusts its profile explains away whatever contradicts it: hence the
// ensemble, whose disagreement is part of sigma. docs/estimation.md gives the scores.
package estimate
