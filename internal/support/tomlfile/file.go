// Package tomlfile reads and writes the TOML files that users edit: settings,
// scenarios and profiles. Reading is strict, and every error gives the file,
// the line, the key and the fix.
//
// A file is decoded over a struct that already holds the defaults:
//
//	s := DefaultSettings()
//	err := tomlfile.Load("rack.toml", &s)
//
// A field is a key if it has a `toml:"key"` tag, and `help:"One sentence."`
// describes it. Options follow the key after commas:
//
//	required  the file must give it
//	long      a list may have 200,000 items, and not just 20,000 values or 1,024 tables
//	single    a list may be given as its one value, with no brackets
//	always    it is written even when it equals its default
//	inline    a table is written on one line
//	hex       a number is written as 0x1F
//
// The keys of an embedded struct with no tag belong to the outer table.
// Durations, and types with UnmarshalText, are strings. A pointer or a
// rack.Maybe stays unset unless the file gives it. A list replaces its default;
// a table or a map changes only the keys that it names.
//
// It may import rack and support.
package tomlfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"strconv"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

// Defaulter is a table that sets its own defaults before its keys are decoded.
// It is honoured on the file's top table and on every table that decoding
// creates: those of an array such as [[rack]], of a map, or behind a pointer.
type Defaulter interface {
	// SetDefaults overwrites the receiver. given returns the text of a key of
	// this table, such as "chemistry" or "cells.capacity", or "" if it is left
	// out. That text is not checked yet.
	SetDefaults(given func(key string) string)
}

// Error is one mistake in a file.
type Error struct {
	File string
	// Line counts from 1, and is 0 if no line is to blame.
	Line int
	// Key is a path such as "rack[2].port", or empty.
	Key     string
	Problem string
}

func (e *Error) Error() string {
	s := e.File
	if e.Line > 0 {
		s += fmt.Sprint(":", e.Line)
	}
	if e.Key != "" {
		s += ": " + e.Key
	}
	return s + ": " + e.Problem
}

// File is a parsed file that remembers where each key stands.
type File struct {
	name  string
	root  map[string]any
	lines map[string]int
	// itemLines has the lines of each list's items. A key for each would be most of the cost of a long list.
	itemLines map[string][]int32
}

// Load reads a file and decodes it over v, as File.Decode does.
func Load(path string, v any) error {
	f, err := Open(path)
	if err != nil {
		return err
	}
	return f.Decode(v)
}

// Decode is Load for a file that is already in memory. Errors call it name.
func Decode(name string, data []byte, v any) error {
	f, err := Parse(name, data)
	if err != nil {
		return err
	}
	return f.Decode(v)
}

// unreadable keeps the system's error as the cause behind plainer words.
type unreadable struct {
	text  string
	cause error
}

func (e unreadable) Error() string { return e.text }
func (e unreadable) Unwrap() error { return e.cause }

// Open reads and parses a file.
func Open(path string) (*File, error) {
	var data []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, maxSize+1))
	}
	var pathErr *fs.PathError
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, unreadable{path + ": no such file; check the name and the working folder", err}
	case errors.Is(err, fs.ErrPermission):
		return nil, unreadable{path + ": no permission to read it; check its owner and mode", err}
	case errors.As(err, &pathErr):
		return nil, unreadable{fmt.Sprintf("%s: %v; name a TOML file", path, pathErr.Err), err}
	case err != nil:
		return nil, err
	}
	return Parse(path, data)
}

// Decode sets the fields of the struct that v points to. If that succeeds and
// v has a method Validate() error, its result is returned through Explain.
// Several mistakes are reported together, one to a line.
func (f *File) Decode(v any) error {
	d := decoder{file: f}
	root := reflect.ValueOf(v).Elem()
	setDefaults(root, f.root)
	d.value("", f.root, root)
	if d.count > 0 {
		return d.joined(f.name)
	}
	if v, ok := v.(interface{ Validate() error }); ok {
		return f.Explain(v.Validate())
	}
	return nil
}

// Set gives a top-level key another value, which is a string, an int64 or a []any of those.
func (f *File) Set(key string, value any) { f.root[key] = value }

// Has reports whether the file gives a key, such as "event[2].until".
func (f *File) Has(key string) bool { return f.line(key) > 0 }

// line returns the line of a key, or 0.
func (f *File) line(key string) int {
	open := strings.LastIndexByte(key, '[')
	if line := f.lines[key]; line > 0 || open < 0 {
		return line
	}
	items := f.itemLines[key[:open]]
	n, err := strconv.Atoi(strings.TrimSuffix(key[open+1:], "]"))
	if err != nil || n < 1 || n > len(items) {
		return 0
	}
	return int(items[n-1])
}

// Text returns the value of a key outside any array as text, or "" if it is
// left out. It serves to look at a version before decoding the rest.
func (f *File) Text(key string) string { return lookup(f.root, key) }

// Explain adds the file's name to an error, and to a *rack.SettingError also the
// line of its key, or of the nearest table around it that the file has.
func (f *File) Explain(err error) error {
	count := 0
	explained := each(err, func(err error) error {
		count++
		if count > mostExplained {
			return nil
		}
		if bad, ok := errors.AsType[*rack.SettingError](err); ok {
			return f.errorAt(bad.Key, bad.Problem)
		}
		return fmt.Errorf("%s: %w", f.name, err)
	})
	if count > mostExplained {
		return errors.Join(explained, fmt.Errorf("%s: there are more mistakes; mend these first", f.name))
	}
	return explained
}

func (f *File) errorAt(key, problem string) *Error {
	return &Error{File: f.name, Line: f.lineOf(key), Key: key, Problem: shorten(problem, longestProblem)}
}

// lineOf returns the line of a key, or of the nearest table around it that the file has.
func (f *File) lineOf(key string) int {
	line := f.line(key)
	for line == 0 && key != "" {
		key = key[:max(strings.LastIndexAny(key, ".["), 0)]
		line = f.line(key)
	}
	return line
}

// Under puts the key of a *rack.SettingError under a table, for a Validate
// method that calls those of its parts. Any other error is blamed on the
// table itself, and nil stays nil.
func Under(table string, err error) error {
	return each(err, func(err error) error {
		var bad *rack.SettingError
		if errors.As(err, &bad) {
			return &rack.SettingError{Key: join(table, bad.Key), Problem: bad.Problem, Cause: bad.Cause}
		}
		return &rack.SettingError{Key: table, Problem: err.Error(), Cause: err}
	})
}

// Item returns the key of the element with index i of a list or an array of
// tables. Keys count from 1, so Item("rack", 0) is "rack[1]".
func Item(key string, i int) string { return key + "[" + strconv.Itoa(i+1) + "]" }

// each applies change to an error, or to every part of one made by errors.Join.
func each(err error, change func(error) error) error {
	if err == nil {
		return nil
	}
	many, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return change(err)
	}
	var errs []error
	for _, e := range many.Unwrap() {
		errs = append(errs, each(e, change))
	}
	return errors.Join(errs...)
}

func join(table, key string) string {
	if table == "" || key == "" {
		return table + key
	}
	return table + "." + key
}
