package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/bench"
	"github.com/rackbms/rackbms/internal/bench/decode"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/suggest"
)

type regCommand struct {
	Read  regRead  `cmd:"" help:"Read registers, by name or address."`
	Write regWrite `cmd:"" help:"Write registers or their fields, and read them back."`
	List  regList  `cmd:"" help:"List a chip's registers and fields."`
}

// regTarget says whose registers are meant.
type regTarget struct {
	targetFlags `embed:""`
	Device      []rack.Device `xor:"whose" placeholder:"N" help:"The monitors, from 1 at the rack's negative end; all by default."`
	Bridge      bool          `xor:"whose" help:"The chain's bridge, and not the monitors."`
	JSON        bool          `help:"Print a line of JSON for each value."`
}

// on runs work once the chip is known. So that a slip shows before the port is
// opened, parse is first tried with each chip that may be there.
func (t *regTarget) on(
	ctx context.Context, e *env, parse func(*bq.Chip) error, work func(*bench.Session, decode.Map, []rack.Device) error,
) error {
	chips := bq.Monitors()
	if named, err := bq.ChipNamed(t.Chip); err == nil {
		chips = []*bq.Chip{named}
	}
	devices := slices.Compact(slices.Sorted(slices.Values(t.Device)))
	switch {
	case t.Bridge:
		chips, devices = []*bq.Chip{bq.BQ79600()}, []rack.Device{bench.Bridge}
	case len(devices) > 0 && devices[0] < 1:
		return usagef("--device counts from 1; for the bridge, use --bridge")
	}
	if !slices.ContainsFunc(chips, func(c *bq.Chip) bool { return parse(c) == nil }) {
		return parse(chips[0])
	}
	return t.inSession(ctx, e, func(s *bench.Session) error {
		m := decode.Map{Chip: s.Chip}
		if t.Bridge {
			m.Chip = bq.BQ79600()
		}
		if err := cmp.Or(parse(m.Chip), s.Check(devices)); err != nil {
			return err
		}
		if s.Woken && !t.Emulate && s.Kind != rack.CAN {
			fmt.Fprintln(e.stderr, "Monitors had to be woken, which has reset their registers.")
		}
		if len(devices) > 0 {
			return work(s, m, devices)
		}
		return cmp.Or(work(s, m, s.Devices), whole(s))
	})
}

// show prints one device's value, or what is wrong with it.
func (t *regTarget) show(e *env, d rack.Device, v decode.Value, problem string) {
	if t.JSON {
		_ = json.NewEncoder(e.stdout).Encode(struct { // its only failure is a closed output
			Device rack.Device `json:"device"`
			decode.Value
			Problem string `json:"problem,omitempty"`
		}{d, v, problem})
		return
	}
	who := fmt.Sprintf("device %-3d", d)
	if d == bench.Bridge {
		who = "bridge"
	}
	if problem != "" {
		v.Text = "BAD: " + problem
	}
	fmt.Fprintln(e.stdout, who, v)
}

type regRead struct {
	regTarget `embed:""`
	Convert   bool `help:"First turn every cell input on and start the converters, which a chip does not do by itself."`
	spanArguments
}

func (c *regRead) Run(ctx context.Context, e *env) error {
	var spans []bench.Span
	parse := func(chip *bq.Chip) (err error) {
		spans, err = c.spans(chip)
		return err
	}
	return c.on(ctx, e, parse, func(s *bench.Session, m decode.Map, devices []rack.Device) (failure error) {
		if c.Convert && !c.Bridge {
			if err := s.Convert(devices); err != nil {
				return err
			}
		}
		idle := false
		for _, span := range spans {
			replies, err := s.Read(devices, span.Address, span.Count)
			if err != nil {
				return err
			}
			for _, d := range devices {
				if replies[d] == nil {
					failure = errors.New("not every monitor answered; run scan")
					c.show(e, d, decode.Value{Name: m.Name(span.Address)}, "no answer")
				}
				for _, v := range m.Values(span.Address, replies[d]) {
					if f := span.Field; f.Width > 0 {
						x := f.Get(v.Hex[0])
						v = decode.Value{Name: v.Name + "." + f.Name, Value: new(float64(x)), Text: fmt.Sprint(x)}
					}
					idle = idle || v.Text == decode.NoResult && strings.HasPrefix(v.Name, "VCELL")
					c.show(e, d, v, "")
				}
			}
		}
		if idle && !c.Convert {
			fmt.Fprintln(e.stderr, "A cell has no result until its input is on and the converter runs; --convert sees to both.")
		}
		return failure
	})
}

type regWrite struct {
	regTarget `embed:""`
	changeArguments
}

func (c *regWrite) Run(ctx context.Context, e *env) error {
	var changes []bench.Change
	parse := func(chip *bq.Chip) (err error) {
		changes, err = c.changes(chip)
		return err
	}
	return c.on(ctx, e, parse, func(s *bench.Session, m decode.Map, devices []rack.Device) error {
		outcomes, err := s.Apply(devices, changes)
		for _, o := range outcomes {
			values := m.Values(o.Address, o.Written)
			if o.Problem != "" {
				err = errors.New("not every write was taken")
				values = []decode.Value{{Name: m.Name(o.Address), Hex: o.Written}}
			}
			for _, v := range values {
				c.show(e, o.Device, v, o.Problem)
			}
		}
		return err
	})
}

type regList struct {
	Chip string `default:"bq78706" help:"${chips}."`
	Part string `arg:"" optional:"" help:"List only what has this in its name, address or fields."`
}

func (c *regList) Run(e *env) error {
	chip, err := chipNamed(c.Chip)
	if err != nil {
		return err
	}
	table, found := tabwriter.NewWriter(e.stdout, 0, 0, 2, ' ', 0), false
	for _, r := range chip.Registers {
		var words []string
		for _, f := range r.Fields {
			bits := fmt.Sprint(f.Shift)
			if f.Width > 1 {
				bits = fmt.Sprintf("%d:%d", f.Shift+f.Width-1, f.Shift)
			}
			words = append(words, fmt.Sprintf("%s[%s]", f.Name, bits))
		}
		if r.Scale != nil && r.Scale.Step != 0 {
			words = append(words, fmt.Sprintf("%g %s a count", r.Scale.Step, r.Scale.Unit))
		}
		if r.Irreversible != 0 {
			words = append(words, "(one-time programming)")
		}
		line := strings.TrimSpace(fmt.Sprintf("%v\t%s\t%s\t%s", r.Address, r.Name, suggest.Count(r.Size, "byte"), strings.Join(words, " ")))
		if strings.Contains(strings.ToUpper(line), strings.TrimPrefix(strings.ToUpper(c.Part), "0X")) {
			found = true
			fmt.Fprintln(table, line)
		}
	}
	if !found {
		return fmt.Errorf("nothing in the %s's map has %q in it", chip.Name, c.Part)
	}
	return table.Flush()
}
