// Package support is the folder of small things that know nothing of batteries.
//
//	clock         real and virtual time, and the loop that a rack's code runs on
//	tomlfile      strict TOML, with errors that give the line and the fix
//	textfile      text in whatever encoding a user's tools wrote it
//	xlsx          a workbook's values, streamed within limits
//	parquetcheck  holds a Parquet file to the sizes that it declares
//	secret        passwords and keys, from files or the environment
//	guard         keeps one part's panic from ending the process
//	suggest       "did you mean", lists and counts in messages
//	order         medians in linear time
//	change        whether a long slice has changed
//	testenv       finds what some tests need beyond Go
//
// These packages may import each other, and rack for its instants, errors and health.
package support
