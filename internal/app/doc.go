// Package app is the folder that puts the program together.
//
//	cli     the commands, their flags and what they print
//	config  the settings file
//	site    many racks, with their data folder and their outputs
//
// cli may import everything. The others may import all but sim, bench and analysis.
package app
