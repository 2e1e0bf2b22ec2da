package table

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/driver/port/can"
)

// Decoded is what a frame says.
type Decoded struct {
	Summary string
	Values  []Value
	// Problem is set if a checksum fails.
	Problem string
}

// Value is one field, or one list of flags.
type Value struct {
	Name  string
	Bytes []byte
	// Number is nil for flags and text.
	Number *float64
	Unit   string
	Text   string

	isFlag, wrong bool
}

// Decode explains a frame of either side, for any address. Fields beyond the end of a short frame are left out.
func (t *Table) Decode(f can.Frame) (d Decoded, ok bool) {
	for _, r := range t.Requests {
		if address, ok := r.id.addressIn(&f); ok && r.bytesMatch(&f) {
			return Decoded{Summary: t.summary("from the inverter", r.Name, r.id, address)}, true
		}
	}
	frame := t.frameLike(&f)
	if frame == nil {
		return d, false
	}
	d.Summary = t.summary("from the battery", frame.Name, frame.id, f.ID-frame.id.base)
	for _, field := range frame.fields {
		first, end := field.span()
		if end > int(f.Length) {
			continue
		}
		if v, ok := field.decode(&f.Data); ok {
			v.Bytes = f.Data[first:end]
			d.add(v)
		}
	}
	for i := range d.Values {
		if v := &d.Values[i]; v.isFlag {
			v.Name, v.Text = cmp.Or(v.Name, "flags"), cmp.Or(v.Text, "none")
		}
	}
	return d, true
}

// add joins the flags of one list in one value.
func (d *Decoded) add(v Value) {
	if v.wrong {
		d.Problem = v.Name + " " + v.Text
	}
	if len(d.Values) > 0 && v.isFlag {
		last := &d.Values[len(d.Values)-1]
		sameBytes := &last.Bytes[0] == &v.Bytes[0]
		if last.isFlag && last.Name == v.Name && sameBytes {
			last.Text = strings.Trim(last.Text+", "+v.Text, ", ")
			return
		}
	}
	d.Values = append(d.Values, v)
}

// frameLike prefers, of the frames with an identifier, the one whose constants are there.
func (t *Table) frameLike(f *can.Frame) (found *Frame) {
	for _, frame := range slices.Concat(t.Frames, t.unsent) {
		if _, ok := frame.id.addressIn(f); !ok {
			continue
		}
		differs := slices.ContainsFunc(frame.fields, func(field field) bool {
			constant, ok := field.(*constantField)
			return ok && !constant.holds(&f.Data)
		})
		if !differs {
			return frame
		}
		found = cmp.Or(found, frame)
	}
	return found
}

func (t *Table) summary(direction, name string, id identifier, address uint32) string {
	text := t.Name + ", " + direction
	if id.maxAddress > 0 {
		text += fmt.Sprint(", address ", address)
	}
	if name != "" {
		text += ": " + name
	}
	return text
}
