// Package backup copies the files of a pinned state of a store to a folder or a
// bucket, and back. docs/formats/backup.md specifies what it writes there.
//
// A file is kept once, under its checksum. A backup is an index of files, and is
// written after them, so one that is cut off is none. Whoever writes or removes
// holds the place's lease.
//
//	place.go     the folder or bucket; index.go, one backup; list.go, all of them
//	lease.go     what may be written to, and by whom
//	run.go       a backup; files.go, one file of it; verify.go; prune.go
//	restore.go   into a data directory; view.go, read in place, for an import
//	node.go      a state to copy; pins.go, the node's routes; remote.go, their client
//	schedule.go  the setting
//
// It does not import package store, whose model test runs it.
package backup
