// Package table turns a data file into an inverter's CAN protocol: it reads the
// file, encodes its frames from a battery, and decodes them again. The protocols
// that ship are in protocols/, and protocols/example.toml explains the format.
//
//	t, err := table.Load("pylontech-hv", table.Dialect{})
//	frame, _ := t.Frames[0].Encode(battery.OfRack(snapshot, 0), 0)
//
// It may import rack, support, battery and the CAN frame of driver/port.
package table

import (
	"embed"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

//go:embed protocols/*.toml
var protocols embed.FS

// Example names the commented table from which users start their own. No inverter speaks it.
const Example = "example"

// Shipped returns the names of the protocols that are built in.
func Shipped() (names []string) {
	files, _ := protocols.ReadDir("protocols") // it is embedded
	for _, f := range files {
		if name := strings.TrimSuffix(f.Name(), ".toml"); name != Example {
			names = append(names, name)
		}
	}
	return names
}

// Source returns the text of a table that is built in, or nil.
func Source(name string) []byte {
	if name != Example && !slices.Contains(Shipped(), name) {
		return nil
	}
	text, _ := protocols.ReadFile(path.Join("protocols", name+".toml")) // it is embedded
	return text
}

// Table is a protocol in one dialect. It never changes, so any goroutine may use it.
type Table struct {
	Name    string
	BitRate int
	// Timeout is how long the inverter may be silent; 0 is for ever.
	// With MayBeMute, it counts only once the inverter has been heard.
	Timeout   time.Duration
	MayBeMute bool
	Requests  []*Request
	Frames    []*Frame

	// unsent are the optional frames that the dialect leaves out. They can still be decoded.
	unsent []*Frame
	source *tomlfile.File
}

// identifier is a CAN identifier, of which the battery's address may be a part.
type identifier struct {
	base     uint32
	extended bool
	// address is ours, and maxAddress the greatest that another battery can have.
	address, maxAddress uint32
}

func (id identifier) own() uint32 { return id.base + id.address }

// addressIn returns the address in a frame that has this identifier, whichever battery's it is.
func (id identifier) addressIn(f *can.Frame) (address uint32, ok bool) {
	ok = !f.Remote && f.Extended == id.extended && f.ID >= id.base && f.ID-id.base <= id.maxAddress
	return f.ID - id.base, ok
}

// Action is what a request asks the battery to do.
type Action string

// The actions.
const (
	Sleep Action = "sleep"
	Wake  Action = "wake"
)

// Request is a frame that the inverter sends.
type Request struct {
	Name    string
	Action  Action
	Answers []*Frame

	id identifier
	// match holds the bytes that tell it from other requests with the same identifier.
	match map[int]uint8
}

func (r *Request) bytesMatch(f *can.Frame) bool {
	for i, want := range r.match {
		if i >= int(f.Length) || f.Data[i] != want {
			return false
		}
	}
	return true
}

// Match returns the request to this battery that a frame makes, or nil.
func (t *Table) Match(f *can.Frame) *Request {
	for _, r := range t.Requests {
		if address, ok := r.id.addressIn(f); ok && address == r.id.address && r.bytesMatch(f) {
			return r
		}
	}
	return nil
}

// Frame is a frame that the battery sends.
type Frame struct {
	Name string
	// Every is 0 for a frame that is sent only as an answer.
	Every time.Duration
	// HasLimit is set if the frame carries a limit of current or power.
	HasLimit bool

	id     identifier
	length int
	// fields has the checksums last.
	fields []field
}

// Overflow is a value that its field cannot hold. The field is sent at the end of its range instead.
type Overflow struct {
	// key is the field's place in the file.
	key, problem string
}

func (o *Overflow) Error() string { return o.problem }

// Encode returns the frame for a battery, when it has been sent so many times before, and its first overflow if it has one.
func (f *Frame) Encode(b *battery.Battery, sent uint64) (can.Frame, *Overflow) {
	out := can.Frame{ID: f.id.own(), Extended: f.id.extended, Length: uint8(f.length)}
	var first *Overflow
	for _, field := range f.fields {
		if overflow := field.encode(&out.Data, b, sent); overflow != nil && first == nil {
			first = overflow
			first.problem = fmt.Sprintf("in frame 0x%X, %s", out.ID, overflow.problem)
		}
	}
	return out, first
}

// Fit says which field cannot hold one of these batteries' values, with its line in the table.
func (t *Table) Fit(extremes ...*battery.Battery) error {
	for _, f := range t.Frames {
		for _, b := range extremes {
			if _, overflow := f.Encode(b, 0); overflow != nil {
				return t.source.Explain(rack.BadSetting(overflow.key, "%s", overflow.problem))
			}
		}
	}
	return nil
}

// Load reads a protocol that is built in, or else a file. A mistake in the
// dialect is a *rack.SettingError, and one in the table names its file and line.
func Load(nameOrPath string, d Dialect) (*Table, error) {
	definition, err := Read(nameOrPath)
	if err != nil {
		return nil, err
	}
	return definition.In(d)
}

// Definition is a sound table before any dialect is applied. It never changes.
type Definition struct {
	name   string
	file   file
	source *tomlfile.File
}

// Read is the part of Load that all dialects share.
func Read(nameOrPath string) (*Definition, error) {
	var source *tomlfile.File
	var err error
	if text := Source(nameOrPath); text != nil {
		source, err = tomlfile.Parse(nameOrPath, text)
	} else {
		source, err = tomlfile.Open(nameOrPath)
	}
	if err != nil {
		return nil, err
	}
	// A later format's new keys are not mistakes.
	if v, err := strconv.Atoi(source.Text("version")); err == nil && v != formatVersion {
		return nil, source.Explain(rack.BadSetting("version", "it is %d, and this program reads version %d", v, formatVersion))
	}
	f := file{BitRate: can.DefaultBitRate, Timeout: 10 * time.Second}
	if err := source.Decode(&f); err != nil {
		return nil, err
	}
	// The table is judged as it stands, so that the dialect is not blamed for its mistakes.
	if _, err := compile(&f, Dialect{}); err != nil {
		return nil, source.Explain(err)
	}
	return &Definition{nameOrPath, f, source}, nil
}

// In returns the protocol in a dialect.
func (p *Definition) In(d Dialect) (*Table, error) {
	f := p.file
	if err := d.applyTo(&f); err != nil {
		return nil, err
	}
	t, err := compile(&f, d)
	if err != nil {
		return nil, p.source.Explain(err)
	}
	t.Name, t.source = p.name, p.source
	return t, nil
}
