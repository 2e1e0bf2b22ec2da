package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"text/tabwriter"

	"github.com/rackbms/rackbms/internal/bench/decode"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/support/suggest"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

type inverterCommand struct {
	Frames inverterFrames `cmd:"" help:"Print the frames that a protocol sends for a rack in a given state."`
	Table  inverterTable  `cmd:"" help:"Print a built-in table, or the commented example, to start your own from."`
	Names  inverterNames  `cmd:"" help:"List the quantities and flags that a table can name."`
}

// dialectFlag gives on the command line what an [[inverter]] table would.
type dialectFlag struct {
	Dialect []string `placeholder:"KEY=VALUE" sep:"none" help:"A key of an [[inverter]] table, such as address=0 or byte_order=big. Repeat it for more."`
}

// bareValue is what TOML takes without quotes.
var bareValue = regexp.MustCompile(`^(true|false|-?\d+|0x[[:xdigit:]]+|["\[].*)$`)

func (f *dialectFlag) settings(protocol, port string) (s inverter.Settings, err error) {
	lines := []string{`protocol = ""`, `port = ""`, `serves = ""`}
	for _, pair := range f.Dialect {
		key, value, ok := strings.Cut(pair, "=")
		if !ok {
			return s, usagef("--dialect: %q has no value; write one such as address=0", pair)
		}
		if value = strings.TrimSpace(value); !bareValue.MatchString(value) {
			value = fmt.Sprintf("%q", value)
		}
		lines = append(lines, key+" = "+value)
	}
	err = tomlfile.Decode("--dialect", []byte(strings.Join(lines, "\n")), &s)
	if bad, ok := errors.AsType[*tomlfile.Error](err); ok {
		return s, usagef("%s: %s", strings.TrimSpace("--dialect "+bad.Key), bad.Problem)
	}
	s.Protocol, s.Port = protocol, port
	return s, err
}

// table loads a CAN protocol in the dialect.
func (f *dialectFlag) table(protocol string) (*table.Table, inverter.Settings, error) {
	s, err := f.settings(protocol, "")
	if err != nil {
		return nil, s, err
	}
	t, err := s.LoadTable(protocol)
	bad, ok := errors.AsType[*rack.SettingError](err)
	switch {
	case !ok:
	case bad.Key != "protocol":
		err = usagef("--dialect %s", bad)
	case inverter.LooksLikePath(protocol):
		err = errors.New(bad.Problem)
	default:
		err = usagef("%s", bad.Problem)
	}
	return t, s, err
}

type inverterFrames struct {
	Protocol    string `arg:"" help:"pylontech-hv, pylontech-lv, sma-victron, example, or a file of frames."`
	dialectFlag `embed:""`
	shapeFlags  `embed:""`
	stateFlags  `embed:""`
	JSON        bool `help:"Print a line of JSON for each frame."`
}

func (c *inverterFrames) Run(e *env) error {
	t, settings, err := c.table(c.Protocol)
	if err != nil {
		return err
	}
	r := c.scenario().Settings
	if err := cmp.Or(r.Validate(), settings.CheckModules(r.Topology())); err != nil {
		return asFlag(err)
	}
	s, err := c.snapshot(&r)
	if err != nil {
		return err
	}
	b := battery.OfRack(s, settings.ModuleCells)
	var candump strings.Builder
	for _, f := range t.Frames {
		frame, _ := f.Encode(b, 0) // Fit reports an overflow, with its line
		fmt.Fprintln(&candump, frame)
	}
	input := []decode.Input{{Name: c.Protocol, Reader: strings.NewReader(candump.String())}}
	_, err = decode.Run(input, decode.Options{Inverter: t}, func(it *decode.Item) error {
		if c.JSON {
			return json.NewEncoder(e.stdout).Encode(it)
		}
		_, err := e.stdout.Write(it.AppendText(nil))
		return err
	})
	return cmp.Or(err, t.Fit(b))
}

type inverterTable struct {
	Name string `arg:"" help:"pylontech-hv, pylontech-lv, sma-victron or example."`
}

func (c *inverterTable) Run(e *env) error {
	text := table.Source(c.Name)
	if text == nil {
		return usagef("%q is not a table that is built in; use %s", c.Name, suggest.List(append(table.Shipped(), table.Example)))
	}
	_, err := e.stdout.Write(text)
	return err
}

type inverterNames struct{}

func (*inverterNames) Run(e *env) error {
	w := tabwriter.NewWriter(e.stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "QUANTITY\tUNIT\tMEANING")
	for _, q := range battery.Quantities() {
		fmt.Fprintf(w, "%s\t%s\t%s\n", q.Name, q.Unit, q.Help)
	}
	fmt.Fprintln(w, "\nFLAG\tHOLDS WHEN")
	for _, f := range battery.Flags() {
		fmt.Fprintf(w, "%s\t%s\n", f.Name, f.Help)
	}
	for _, state := range rack.States() {
		fmt.Fprintf(w, "%s\tThat is the state\n", state)
	}
	for _, t := range rack.AlarmTypes() {
		fmt.Fprintf(w, "%s\t%s\n", t.Code, strings.TrimSuffix(t.Means, "."))
	}
	return w.Flush()
}
