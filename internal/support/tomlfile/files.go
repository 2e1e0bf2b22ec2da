package tomlfile

import (
	"reflect"
	"sync"
)

// Files remembers what the files that some settings name were read as, so that a profile which 240 racks share is read
// once. It belongs to one loading of the settings: a reload starts afresh, and so sees every edit.
// The zero value is ready, a nil one remembers nothing, and any goroutine may use it.
type Files struct{ results sync.Map }

// Once returns what read returns for a key, such as a path, and calls it only the first time. An error is remembered too.
// Callers share the value, so none may change it.
func Once[K comparable, V any](f *Files, key K, read func(K) (V, error)) (V, error) {
	if f == nil {
		return read(key)
	}
	type reading struct {
		key K
		as  reflect.Type
	}
	first := sync.OnceValues(func() (V, error) { return read(key) })
	result, _ := f.results.LoadOrStore(reading{key, reflect.TypeFor[V]()}, first)
	return result.(func() (V, error))()
}
