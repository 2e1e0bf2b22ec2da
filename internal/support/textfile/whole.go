package textfile

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// ReadFile is os.ReadFile for a file of at most so many MiB, so that a wrong name, such as a disk image's or a
// device's, cannot fill the memory. Its errors are of the type *fs.PathError.
func ReadFile(path string, mebibytes int) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, int64(mebibytes)<<20+1))
	if len(data) > mebibytes<<20 {
		return nil, &fs.PathError{Op: "read", Path: path, Err: fmt.Errorf("it is larger than the limit of %d MiB; check that it is the right file", mebibytes)}
	}
	return data, err
}

// ReadState reads a file of JSON that the program has saved. It also bounds the count of values, each of which may
// be two bytes in the file and hundreds once decoded. The largest rack's state has about half as many.
func ReadState(path string) ([]byte, error) {
	const mebibytes, mostValues = 32, 1_000_000
	data, err := ReadFile(path, mebibytes)
	if bytes.Count(data, []byte(",")) >= mostValues {
		return nil, &fs.PathError{Op: "read", Path: path, Err: fmt.Errorf("it has more values than the limit of %d; check that it is the right file", mostValues)}
	}
	return data, err
}
