// Package history keeps every snapshot and event of every rack in one SQLite
// file, and reads them back as curves, as a scan in order, or as an export.
//
// The controller opens a [Store] and hands each snapshot to its rack's
// [Recorder]. Everything else uses a [Reader]: the Store's own, or one from
// [OpenReadOnly] in another process.
//
// # Format
//
// The file's application_id is "RBMS", and its user_version is the format. The
// folder testdata holds a file of each format, which every release must read and
// record into. The tables are:
//
//	racks             each rack's name, and its total of recorded time, by which its data ages
//	runs              a stretch of one rack's recording in which time only rises, with its layout
//	blocks, payloads  rows of one run in one tier: a minute of samples, an hour of minutes, a day of hours
//	events            the journal, in plain columns
//	files             in format 2: each sample file's size, and how many blocks lie in it
//
// A restart, a step back of the clock or another layout begins a new run.
// Snapshots that fall in the same millisecond are stored 1 ms apart.
//
// Each second's samples are committed as a small block, a fragment. When the
// minute is over, one transaction replaces its fragments by a sealed block, and
// adds the minute's summary as a fragment of the next tier. Sealing reads only the
// file, so it is also the recovery after a crash. For the sake of SD cards the store
// syncs once a second at most, and skips two seconds after a checkpoint's three syncs.
//
// With history.flush above a second, fragments wait in memory (held.go) and then go
// to sample files beside the database (files.go), where they are sealed as they lie.
// The first such file takes a history from format 1 to format 2.
//
// A payload is stored by column, with cells as converter counts. Each value is its
// difference from a running mean, whose length is chosen for each column. Groups of
// 32 columns are compressed with zstd, and a CRC-32C covers the whole. layout.go,
// block.go and column.go give the bytes. A chart reads the coarsest tier that its
// step allows, and unpacks only the groups that it needs.
//
// It may import rack and support.
package history
