package logfile

import (
	"errors"
	"fmt"
	"io"
	"os"
)

// content is what a log is read from, more than once.
type content interface {
	io.ReaderAt
	io.Closer
	size() (int64, error)
}

type plainFile struct{ *os.File }

func (f plainFile) size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// pipe copies its input to a temporary file as far as it has been asked for, so that
// an endless stream that is no log is refused at its start.
type pipe struct {
	in           io.ReadCloser
	kept         *os.File
	length, most int64
	// err is what ended the input, which is io.EOF if all is well.
	err error
}

func newPipe(in io.ReadCloser) (*pipe, error) {
	kept, err := os.CreateTemp("", "rackbms-log-*")
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot make a temporary copy: %w", err), in.Close())
	}
	// Where an open file can be removed, no crash leaves it behind.
	_ = os.Remove(kept.Name())
	return &pipe{in: in, kept: kept, most: largestPipe}, nil
}

// fill returns an error if the input fails before it has the given length.
func (p *pipe) fill(length int64) error {
	if length > p.length && p.err == nil {
		var n int64
		n, p.err = io.CopyN(p.kept, p.in, length-p.length)
		p.length += n
		if p.length > p.most {
			p.err = fmt.Errorf("a pipe may carry %d GiB at most; save the log as a file, and name that", p.most>>30)
		} else if p.err != nil && !errors.Is(p.err, io.EOF) {
			p.err = fmt.Errorf("cannot make a temporary copy: %w", p.err)
		}
	}
	if errors.Is(p.err, io.EOF) {
		return nil
	}
	return p.err
}

func (p *pipe) ReadAt(b []byte, at int64) (int, error) {
	if err := p.fill(at + int64(len(b))); err != nil {
		return 0, err
	}
	return p.kept.ReadAt(b, at)
}

func (p *pipe) size() (int64, error) {
	err := p.fill(p.most + 1)
	return p.length, err
}

func (p *pipe) Close() error {
	err := errors.Join(p.in.Close(), p.kept.Close())
	_ = os.Remove(p.kept.Name())
	return err
}
