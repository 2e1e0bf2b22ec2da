// Package history keeps every snapshot and event of every rack in one SQLite
// file, and reads them back as curves, as a scan in order, or as an export.
//
// The controller opens a [Store] and hands each snapshot to its rack's
// [Recorder]. Everything else uses a [Reader]: the Store's own, or one from
// [OpenReadOnly] in another process. docs/history.md describes the format.
//
// It may import rack and support.
package history
