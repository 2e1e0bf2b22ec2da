// Package app is the folder that puts the program together.
//
//	cli      the commands, their flags and what they print
//	config   the settings file
//	site     many racks, with their data folder and their outputs
//	latches  keeps each rack's trips and lockouts through renames and damage
//
// cli may import everything. The others may import all but sim, bench and analysis.
package app
