// Package analysis is the folder of users' logs, and of what is made of them.
// Nothing here runs while a rack is controlled.
//
//	logfile     reads the logs of cyclers and of other battery management systems
//	celllog     one cell's log, to fit a profile or to score the estimator
//	analyze     finds a pack's weak cells
//	lifereport  a battery's life record, as a report
//	report      writes a report as one HTML file
//
// These packages may import rack, support, control, store and serve/view.
package analysis
