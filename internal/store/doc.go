// Package store is the folder of what is kept in the data folder.
//
//	history  every sample and event, and their export
//	state    the small files that outlast a restart: latches and what was learnt
//
// Nobody who writes to a store waits for the disk.
//
// These packages may import rack and support.
package store
