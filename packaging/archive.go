package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"time"
)

type file struct {
	name       string
	data       []byte
	executable bool
}

func (f file) mode() fs.FileMode {
	if f.executable {
		return 0o755
	}
	return 0o644
}

// within returns the files as they are named inside a folder.
func within(folder string, files []file) (moved []file) {
	for _, f := range files {
		f.name = folder + "/" + f.name
		moved = append(moved, f)
	}
	return moved
}

// tarball returns a .tar.gz that root owns, with each folder listed before what it holds.
func tarball(files []file, at time.Time) ([]byte, error) {
	var out bytes.Buffer
	compressor := gzip.NewWriter(&out)
	archive := tar.NewWriter(compressor)
	var err error
	add := func(name string, kind byte, mode fs.FileMode, data []byte) {
		err = errors.Join(err, archive.WriteHeader(&tar.Header{
			Name: name, Typeflag: kind, Mode: int64(mode), Size: int64(len(data)),
			ModTime: at, Uname: "root", Gname: "root", Format: tar.FormatGNU,
		}))
		_, failure := archive.Write(data)
		err = errors.Join(err, failure)
	}
	listed := map[string]bool{}
	for _, f := range files {
		for i, c := range f.name {
			if folder := f.name[:i+1]; c == '/' && !listed[folder] {
				listed[folder] = true
				add(folder, tar.TypeDir, 0o755, nil)
			}
		}
		add(f.name, tar.TypeReg, f.mode(), f.data)
	}
	err = errors.Join(err, archive.Close(), compressor.Close())
	return out.Bytes(), err
}

func zipped(files []file, at time.Time) ([]byte, error) {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, f := range files {
		header := &zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: at}
		header.SetMode(f.mode())
		w, err := archive.CreateHeader(header)
		if err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return out.Bytes(), err
}
