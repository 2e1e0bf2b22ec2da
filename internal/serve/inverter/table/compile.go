package table

import (
	"cmp"
	"errors"
	"maps"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/driver/port/can"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const (
	frameBytes     = 8
	shortestPeriod = 10 * time.Millisecond
	// makerName stands in a text for the table's or the dialect's "maker".
	makerName = "{maker}"
)

type compiler struct {
	// framesByID has those that are sent, and those that are not.
	framesByID map[uint32][]*Frame

	file       *file
	dialect    Dialect
	conditions battery.Conditions
	table      *Table
}

// compile checks a file. Each error is a *rack.SettingError.
func compile(f *file, d Dialect) (*Table, error) {
	if err := checkTop(f); err != nil {
		return nil, err
	}
	c := compiler{file: f, dialect: d, table: &Table{BitRate: f.BitRate, Timeout: f.Timeout, MayBeMute: f.MayBeMute}}
	c.framesByID = map[uint32][]*Frame{}
	if len(f.Requests) == 0 {
		c.table.Timeout = 0 // nothing could be heard
	}
	if err := tomlfile.Each("request", len(f.Requests), func(i int) error { return c.addRequest(&f.Requests[i]) }); err != nil {
		return nil, err
	}
	return c.table, tomlfile.Each("frame", len(f.Frames), func(i int) error { return c.addFrame(&f.Frames[i], tomlfile.Item("frame", i)) })
}

func checkTop(f *file) error {
	const mostAddresses = 255
	if err := can.ValidateBitRate(f.BitRate); err != nil {
		return rack.BadSetting("bit_rate", "%v", err)
	}
	switch {
	case len(f.Frames) == 0:
		return rack.BadSetting("frame", "there is none; add a [[frame]] table")
	case f.MaxAddress < 0 || f.MaxAddress > mostAddresses:
		return rack.BadSetting("max_address", "%d is out of range; use 0 to %d", f.MaxAddress, mostAddresses)
	case f.Address < 0 || f.Address > f.MaxAddress:
		return rack.BadSetting("address", "%d is out of range; use 0 to max_address, which is %d", f.Address, f.MaxAddress)
	}
	return cmp.Or(checkByteOrder(f.ByteOrder), CheckTimeout(f.Timeout), checkMaker(f))
}

// CheckTimeout validates the key "timeout".
func CheckTimeout(d time.Duration) error {
	if d != 0 && (d < 200*time.Millisecond || d > time.Hour) {
		return rack.BadSetting("timeout", "%v is out of range; use from 200ms to 1h, or 0s not to watch the inverter", d)
	}
	return nil
}

func checkMaker(f *file) error {
	room := 0
	for _, frame := range f.Frames {
		for i := range frame.Fields {
			if spec := &frame.Fields[i]; spec.Text.Value == makerName {
				room = max(room, spec.Skip+valueOr(spec.Bytes, 1))
			}
		}
	}
	switch {
	case !isASCII(f.Maker):
		return rack.BadSetting("maker", "%q is not plain ASCII", f.Maker)
	case room == 0 && f.Maker != "":
		return rack.BadSetting("maker", "no field of the table has text = %q; leave it out", makerName)
	case len(f.Maker) > room:
		return rack.BadSetting("maker", "%q has %d characters, and the frames have room for %d", f.Maker, len(f.Maker), room)
	}
	return nil
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

func valueOr[T any](m rack.Maybe[T], otherwise T) T {
	if m.Valid {
		return m.Value
	}
	return otherwise
}

func (c *compiler) identifier(spec idSpec) (identifier, error) {
	id := identifier{base: spec.ID, extended: valueOr(spec.Extended, c.file.Extended)}
	if spec.Addressed {
		id.address, id.maxAddress = uint32(c.file.Address), uint32(c.file.MaxAddress)
	}
	switch highest := uint64(id.base) + uint64(id.maxAddress); {
	case highest > can.MaxExtendedID:
		return id, rack.BadSetting("id", "0x%X has more than 29 bits", highest)
	case highest > can.MaxID && !id.extended:
		return id, rack.BadSetting("id", "0x%X has more than 11 bits; for 29, write extended = true", highest)
	}
	return id, nil
}

func (id identifier) sameAs(other identifier) bool {
	return id.own() == other.own() && id.extended == other.extended
}

func (c *compiler) addRequest(spec *requestSpec) error {
	id, err := c.identifier(spec.idSpec)
	if err != nil {
		return err
	}
	if spec.Action != "" && spec.Action != Sleep && spec.Action != Wake {
		return rack.BadSetting("action", "%q is not an action; write %q or %q", spec.Action, Sleep, Wake)
	}
	for _, i := range slices.Sorted(maps.Keys(spec.Match)) {
		if i < 0 || i >= frameBytes {
			return rack.BadSetting("match", "a frame has no byte %d; they count from 0 to 7", i)
		}
	}
	for _, other := range c.table.Requests {
		switch {
		case other.Name == spec.Name:
			return rack.BadSetting("name", "another request is called %q; give each its own name", spec.Name)
		case other.id.sameAs(id) && subset(other.match, spec.Match):
			return rack.BadSetting("id", "the request %q above takes every such frame; tell them apart with match", other.Name)
		}
	}
	c.table.Requests = append(c.table.Requests, &Request{Name: spec.Name, Action: spec.Action, id: id, match: spec.Match})
	return nil
}

func subset(part, whole map[int]uint8) bool {
	for i, want := range part {
		if got, ok := whole[i]; !ok || got != want {
			return false
		}
	}
	return true
}

func (c *compiler) addFrame(spec *frameSpec, key string) error {
	id, err := c.identifier(spec.idSpec)
	f := &Frame{Name: spec.Name, Every: spec.Every, id: id, length: valueOr(spec.Length, frameBytes)}
	switch {
	case err != nil:
		return err
	case f.length < 0 || f.length > frameBytes:
		return rack.BadSetting("length", "a CAN frame has 0 to 8 bytes, not %d", f.length)
	case spec.Every == 0 && spec.On == "":
		return rack.BadSetting("id", "the frame would never be sent; give it every = \"1s\", or on = the name of a request")
	case spec.Every != 0 && (spec.Every < shortestPeriod || spec.Every > time.Hour):
		return rack.BadSetting("every", "%v is out of range; use from %v to 1h", spec.Every, shortestPeriod)
	}
	request, err := c.requestNamed(spec.On)
	if err != nil {
		return err
	}
	if err := cmp.Or(c.addFields(f, spec.Fields, key), c.checkUnique(f)); err != nil {
		return err
	}
	c.framesByID[id.own()] = append(c.framesByID[id.own()], f)
	if spec.Optional && !c.dialect.OptionalFrames {
		c.table.unsent = append(c.table.unsent, f)
		return nil
	}
	c.table.Frames = append(c.table.Frames, f)
	if request != nil {
		request.Answers = append(request.Answers, f)
	}
	return nil
}

func (c *compiler) requestNamed(name string) (*Request, error) {
	if i := slices.IndexFunc(c.table.Requests, func(r *Request) bool { return r.Name == name }); i >= 0 {
		return c.table.Requests[i], nil
	}
	if name == "" {
		return nil, nil //nolint:nilnil // the frame answers no request
	}
	var names []string
	for _, r := range c.table.Requests {
		names = append(names, r.Name)
	}
	if len(names) == 0 {
		return nil, rack.BadSetting("on", "there is no request %q; add a [[request]] table with that name", name)
	}
	return nil, rack.BadSetting("on", "there is no request %q; %s", name, suggest.Hint(name, names))
}

// checkUnique lets frames share an identifier only if constants tell them apart.
func (c *compiler) checkUnique(f *Frame) error {
	for _, r := range c.table.Requests {
		if r.id.sameAs(f.id) {
			return rack.BadSetting("id", "0x%X is also the inverter's request %q", f.id.own(), r.Name)
		}
	}
	for _, other := range c.framesByID[f.id.own()] {
		if other.id.sameAs(f.id) && other.constants() == f.constants() {
			return rack.BadSetting("id", "another frame has 0x%X; frames that share an identifier need constants that differ", f.id.own())
		}
	}
	return nil
}

func (f *Frame) constants() (data [frameBytes]byte) {
	for _, field := range f.fields {
		if constant, ok := field.(*constantField); ok {
			constant.put(&data, constant.value)
		}
	}
	return data
}

func (c *compiler) addFields(f *Frame, specs []fieldSpec, frameKey string) error {
	var errs []error
	var checksums []field
	taken := make([]uint64, len(specs))
	for i := range specs {
		key := tomlfile.Item("fields", i)
		fields, err := c.field(&specs[i], f.length, frameKey+"."+key)
		for _, field := range fields {
			taken[i] |= field.mask()
			if n, isNumber := field.(*numberField); isNumber && n.quantity.IsLimit() {
				f.HasLimit = true
			}
			if _, isChecksum := field.(*checksumField); isChecksum {
				checksums = append(checksums, field)
			} else {
				f.fields = append(f.fields, field)
			}
		}
		errs = append(errs, tomlfile.Under(key, cmp.Or(err, checkOverlap(taken[:i], taken[i]))))
	}
	f.fields = append(f.fields, checksums...)
	return errors.Join(errs...)
}

func checkOverlap(earlier []uint64, mask uint64) error {
	for i, other := range earlier {
		if both := other & mask; both != 0 {
			bit := bits.TrailingZeros64(both)
			return rack.BadSetting("", "it overlaps field %d of this frame, at byte %d, bit %d", i+1, bit/8, bit%8)
		}
	}
	return nil
}
