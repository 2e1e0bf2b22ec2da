package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/bench/decode"
)

type frameDecode struct {
	Chip string `help:"The chip whose registers to name. Without it, the one whose map fits best; bq78706 if several do."`
	commandSetFlag
	Tick        time.Duration `default:"10us" help:"The length of a node's tick."`
	Inverter    string        `placeholder:"PROTOCOL" help:"Read CAN frames by this protocol or file of frames first. Without it, the built-in protocols are tried."`
	dialectFlag `embed:""`
	JSON        bool     `help:"Print a line of JSON for each frame."`
	Inputs      []string `arg:"" name:"hex-or-file" help:"Hex, or files: hex, terminal logs, raw bytes, Saleae exports, candump logs or recordings. - is standard input."`
}

func (c *frameDecode) Run(ctx context.Context, e *env) (err error) {
	out := bufio.NewWriterSize(e.stdout, 64<<10)
	options := decode.Options{Tick: c.Tick, Note: func(note string) {
		out.Flush()
		fmt.Fprintln(e.stderr, note)
	}}
	if c.Chip != "" {
		options.Chip, err = chipNamed(c.Chip)
	}
	if err = cmp.Or(err, checkTick(c.Tick)); err != nil {
		return err
	}
	if options.Commands, err = c.set(); err != nil {
		return err
	}
	if c.Inverter == "" && len(c.Dialect) > 0 {
		return usagef("--dialect needs --inverter, such as --inverter pylontech-hv")
	}
	if c.Inverter != "" {
		if options.Inverter, _, err = c.table(c.Inverter); err != nil {
			return err
		}
	}
	inputs, err := c.open(flushingReader{e.stdin, out})
	for _, in := range inputs {
		if file, ok := in.Reader.(*os.File); ok {
			defer file.Close()
		}
	}
	if err != nil {
		return err
	}
	var text []byte
	encoder, items := json.NewEncoder(out), 0
	encoder.SetEscapeHTML(false)
	totals, err := decode.Run(inputs, options, func(it *decode.Item) (err error) {
		items++
		switch {
		case !c.JSON:
			text = it.AppendText(text[:0])
			_, err = out.Write(text)
		case it.Kind != decode.Event:
			err = encoder.Encode(it)
		}
		return cmp.Or(err, ctx.Err())
	})
	err = cmp.Or(err, out.Flush())
	switch {
	case err != nil && inputs[0].Typed:
		return usageError{err}
	case err != nil:
		return err
	case !totals.Clean():
		return errors.New(totals.String())
	case items == 0:
		return errors.New("there are no bytes to decode; give hex, a terminal log, raw bytes, a Saleae export, a candump log or a recording")
	}
	fmt.Fprintln(e.stderr, totals)
	return nil
}

// open takes the arguments as files if any of them is one, and otherwise as hex.
func (c *frameDecode) open(stdin io.Reader) (inputs []decode.Input, err error) {
	typed := strings.Join(c.Inputs, " ")
	if !slices.ContainsFunc(c.Inputs, func(word string) bool { return !strings.Contains(word, "#") }) {
		typed = strings.Join(c.Inputs, "\n") // each is a CAN frame as candump writes it
	}
	if !slices.ContainsFunc(c.Inputs, isFileName) {
		return []decode.Input{{Name: "the hex", Reader: strings.NewReader(typed), Typed: true}}, nil
	}
	for _, name := range c.Inputs {
		if name == "-" {
			inputs = append(inputs, decode.Input{Name: "standard input", Reader: stdin})
			continue
		}
		file, err := os.Open(name)
		if err != nil {
			return inputs, err
		}
		inputs = append(inputs, decode.Input{Name: name, Reader: file})
	}
	return inputs, nil
}

// isFileName also holds for a file that is missing, so that the error is about that.
func isFileName(word string) bool {
	if info, err := os.Stat(word); word == "-" || err == nil && (!info.IsDir() || len(word) > 2) {
		return true
	}
	last := word[strings.LastIndexAny(word, "./")+1:]
	beyondHex := func(r rune) bool { return r > 'f' && r <= 'z' || r > 'F' && r <= 'Z' }
	isPath := last != word && !strings.Contains(last, " ") && !strings.Contains(word, "#")
	return isPath && strings.ContainsFunc(last, beyondHex)
}

// flushingReader shows what has been decoded before it waits for more, since a pipe may be live.
type flushingReader struct {
	io.Reader
	out *bufio.Writer
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.out.Flush(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}
