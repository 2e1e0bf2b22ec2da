package controller

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/control/balance"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/control/estimate"
	"github.com/rackbms/rackbms/internal/control/health"
	"github.com/rackbms/rackbms/internal/control/lifetime"
	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/driver/link/canbus"
	"github.com/rackbms/rackbms/internal/driver/link/chain"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/monitor"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
	"github.com/rackbms/rackbms/wbms"
)

type (
	// Monitoring is a part of Settings whose keys stand in the rack's own table.
	Monitoring = monitor.Settings
	// Protection is another.
	Protection = protect.Settings
)

// Settings describes one rack.
type Settings struct {
	Name          string          `toml:"name,always" help:"The rack's name in routes, topics and history: letters, digits, - and _."`
	Link          rack.LinkKind   `toml:"link,always" help:"How the monitors are reached: wireless, chain or can."`
	Port          string          `toml:"port,always" help:"A device such as /dev/ttyUSB0 or COM3, tcp://host:port or rfc2217://host:port; for can, socketcan:can0 or slcan: and a port."`
	Emulator      bool            `toml:"emulator" help:"Set this only if the port leads to rackbms emulate; it allows the project's placeholder opcodes."`
	Chip          string          `toml:"chip" help:"The monitors, such as bq78706, bq79718 or bq79616."`
	BMUs          int             `toml:"bmus" help:"The number of boards."`
	Cells         []int           `toml:"cells" help:"The cell count of each monitor on one board, from the bottom."`
	BMUCells      []rack.BMUCells `toml:"bmu_cells" help:"A board whose monitors have other cell counts than those in cells. Repeat the table for more."`
	Profile       string          `toml:"profile" help:"A cell profile from rackbms cell fit; LFP and NMC cells have a built-in one (lfp-280ah, nmc-5ah), and others need this for their state of charge."`
	MaskedSensors []rack.Sensor   `toml:"masked_sensors" help:"Thermistors that are known to be broken. They are not watched, and an alarm keeps saying so."`
	Protection
	Monitoring

	Expiry   rack.Expiry       `toml:"expiry" help:"How long readings stay live."`
	Serial   port.Adapter      `toml:"serial" help:"The adapter on the link's port."`
	Wireless wireless.Settings `toml:"wireless" help:"For the wireless link."`
	Chain    chain.Settings    `toml:"chain" help:"For the chain link."`
	CAN      canbus.Settings   `toml:"can" help:"For the can link."`
	Devices
	Balance  balance.Settings  `toml:"balance" help:"Passive balancing."`
	Estimate estimate.Settings `toml:"estimate" help:"The state of charge."`
	Health   health.Settings   `toml:"health" help:"When a cell is reported as suddenly faulty, flat, drifting, weak, unbalanced, leaking or hot."`
	Lifetime lifetime.Settings `toml:"lifetime" help:"The battery's dates, and what its life record counts as harmful."`

	files *tomlfile.Files
}

// ShareFiles has the rack read its cell profile and command set through files.
func (s *Settings) ShareFiles(files *tomlfile.Files) { s.files, s.Wireless.Files = files, files }

// DefaultSettings returns the settings that follow from some keys, such as "link": "chain".
func DefaultSettings(keys map[string]string) Settings {
	var s Settings
	s.SetDefaults(func(key string) string { return keys[key] })
	return s
}

// SetDefaults implements tomlfile.Defaulter. The defaults are TI's rack on the given link, with the given chip.
func (s *Settings) SetDefaults(given func(key string) string) {
	reference, kind := rack.Reference(), rack.LinkKind(cmp.Or(given("link"), string(rack.Wireless)))
	chip, err := monitorChip(given("chip"))
	if err != nil {
		chip = bq.BQ78706() // validation reports a wrong name
	}
	*s = Settings{
		Name: "rack1", Link: kind, Chip: chip.Name, BMUs: reference.BMUs, Cells: reference.DeviceCells,
		Monitoring: monitor.DefaultSettings(kind, chip), Expiry: rack.DefaultExpiry(),
		Serial:   port.DefaultAdapter(),
		Wireless: wireless.DefaultSettings(), Chain: chain.DefaultSettings(), CAN: canbus.DefaultSettings(),
		Devices:  defaultDevices(),
		Estimate: estimate.DefaultSettings(), Health: health.DefaultSettings(),
	}
	s.Protection.SetDefaults(given)
	s.Lifetime = lifetime.DefaultSettings(s.Rating().CellMin)
	s.Balance = balance.DefaultSettings(s.Chemistry, s.Capacity)
	s.Balance.Enabled = kind != rack.CAN
	if kind == rack.CAN {
		s.Expiry.Cell += canbus.LossAllowance().Cell
		s.Expiry.Sensor += canbus.LossAllowance().Sensor
	}
	if kind != rack.Wireless {
		return
	}
	if s.Wireless.Single, _ = strconv.ParseBool(given("wireless.single_command")); s.Wireless.Single {
		// Balancing and a shared bus bar each add frames, which can take a poll to 400 ms and a sweep to 4 s.
		s.Poll, s.Expiry.Cell, s.Expiry.Sensor = 150*time.Millisecond, 1500*time.Millisecond, 10*time.Second
	}
}

func monitorChip(name string) (*bq.Chip, error) {
	chip, err := bq.ChipNamed(name)
	if err != nil || chip.IsBridge() {
		return nil, rack.BadSetting("chip", "%q is not a monitor chip; use %s", name, bq.Names(bq.Monitors()))
	}
	return chip, nil
}

// MonitorChip returns the monitors' chip. The settings must be valid.
func (s *Settings) MonitorChip() *bq.Chip {
	chip, _ := monitorChip(s.Chip)
	return chip
}

// Topology returns the rack's shape.
func (s *Settings) Topology() rack.Topology {
	t := rack.Topology{
		BMUs: s.BMUs, DeviceCells: s.Cells, DeviceSensors: s.Thermistors.Count, DirectSensors: s.Thermistors.Direct,
	}
	for _, other := range s.BMUCells {
		if !slices.Equal(other.Cells, s.Cells) {
			t.Differing = append(t.Differing, other)
		}
	}
	slices.SortFunc(t.Differing, func(a, b rack.BMUCells) int { return cmp.Compare(a.BMU, b.BMU) })
	return t
}

// Radio returns the wireless settings for the rack's shape.
func (s *Settings) Radio() wireless.Settings {
	w := s.Wireless
	if w.Nodes = s.BMUs; w.Fit {
		w.Network = wireless.FitSlots(w.Network, len(s.Cells), monitor.PollOps(s.MonitorChip(), s.Topology(), s.Monitoring))
	}
	return w
}

// CellProfile returns the cells' profile at their capacity, or nil if none is known.
func (s *Settings) CellProfile() (*cell.Profile, error) {
	name := cmp.Or(s.Profile, cell.BuiltInFor(s.Chemistry))
	if name == "" {
		return nil, nil //nolint:nilnil // having none is no fault
	}
	p, err := tomlfile.Once(s.files, name, cell.Load)
	if err != nil {
		return nil, rack.BadSetting("profile", "%v", err)
	}
	return p.Scaled(s.Capacity), nil
}

var goodName = regexp.MustCompile(`^[\pL\pN][\pL\pN_-]*$`)

// IsRackName reports whether a rack may have a name.
func IsRackName(name string) bool {
	const longest = 48 // as a count in the pattern, it would take a megabyte
	return utf8.RuneCountInString(name) <= longest && goodName.MatchString(name)
}

// Validate names what is wrong, except with the port, which a simulation does not need.
func (s *Settings) Validate() error {
	if err := s.validateShape(); err != nil {
		return err
	}
	if err := s.Check(s.MonitorChip(), s.Topology()); err != nil {
		return err
	}
	err := errors.Join(
		s.validateLink(), tomlfile.Under("serial", s.Serial.Validate()),
		s.validateExpiry(), s.validateMasks(), s.Protection.Validate(), s.validateDevices(),
		tomlfile.Under("balance", s.Balance.Check(s.Chemistry)), tomlfile.Under("estimate", s.Estimate.Validate()),
		tomlfile.Under("health", s.Health.Validate()), tomlfile.Under("lifetime", s.Lifetime.Validate()))
	if err == nil {
		_, err = s.CellProfile()
	}
	return err
}

func (s *Settings) validateShape() error {
	const mostMonitors = 16
	chip, err := monitorChip(s.Chip)
	switch {
	case !IsRackName(s.Name):
		return rack.BadSetting("name", "%q will not do in routes and file names; use up to 48 letters, digits, - and _", s.Name)
	case !slices.Contains([]rack.LinkKind{rack.Wireless, rack.Chain, rack.CAN}, s.Link):
		return rack.BadSetting("link", "%q is not a link; use wireless, chain or can", s.Link)
	case err != nil:
		return err
	case s.BMUs < 1 || s.BMUs > wbms.MaxNodes:
		return rack.BadSetting("bmus", "a rack has 1 to %d, not %d", wbms.MaxNodes, s.BMUs)
	case len(s.Cells) < 1 || len(s.Cells) > mostMonitors:
		return rack.BadSetting("cells", "list a count for each of 1 to %d monitors on a board, such as [13, 13, 13, 13]", mostMonitors)
	}
	return cmp.Or(validateCounts(s.Cells, chip), s.validateBMUCells(chip))
}

func (s *Settings) validateBMUCells(chip *bq.Chip) error {
	for i, other := range s.BMUCells {
		err := validateCounts(other.Cells, chip)
		switch {
		case other.BMU < 1 || int(other.BMU) > s.BMUs:
			err = rack.BadSetting("bmu", "the rack has BMUs 1 to %d, not %d", s.BMUs, other.BMU)
		case slices.ContainsFunc(s.BMUCells[:i], func(earlier rack.BMUCells) bool { return earlier.BMU == other.BMU }):
			err = rack.BadSetting("bmu", "BMU %d is listed already; give it one table", other.BMU)
		case len(other.Cells) != len(s.Cells):
			err = rack.BadSetting("cells", "give %d counts, not %d: all BMUs are polled with the same commands, "+
				"so they need the same number of monitors", len(s.Cells), len(other.Cells))
		}
		if err != nil {
			return tomlfile.Under(tomlfile.Item("bmu_cells", i), err)
		}
	}
	return nil
}

func validateCounts(counts []int, chip *bq.Chip) error {
	const fewestCells = 6
	for _, n := range counts {
		if n < fewestCells || n > chip.Cells {
			return rack.BadSetting("cells", "a %s takes %d to %d cells, not %d; give one count for each monitor", chip.Name, fewestCells, chip.Cells, n)
		}
	}
	return nil
}

func (s *Settings) validateLink() error {
	switch s.Link {
	case rack.Chain:
		if n := s.Topology().Devices(); n > bq.MaxDevice {
			return rack.BadSetting("bmus", "that makes %d monitors, and one chain has addresses for %d", n, bq.MaxDevice)
		}
		return tomlfile.Under("chain", s.Chain.Validate())
	case rack.CAN:
		return errors.Join(s.validateFirmware(), tomlfile.Under("can", s.CAN.Validate()))
	case rack.Wireless:
	}
	w := s.Radio()
	if err := w.Validate(); err != nil {
		return tomlfile.Under("wireless", err)
	}
	if w.OpenJoin && len(s.Topology().Differing) > 0 {
		return rack.BadSetting("wireless.open_join", "it numbers the BMUs as they happen to join, and bmu_cells needs fixed numbers; give macs")
	}
	if need := 2*(s.Topology().MostDeviceCells()+len(s.BusBars)+1) + bq.ResponseOverhead; w.MaxReply() < need {
		return rack.BadSetting("wireless.uplink_slot", "it cannot hold one monitor's cells; make it %d or more", wbms.SmallestUplink(need))
	}
	_, err := w.CommandSet(s.Emulator)
	return tomlfile.Under("wireless", err)
}

// validateFirmware refuses what TI's CAN firmware cannot do.
func (s *Settings) validateFirmware() error {
	const fixed = "TI's CAN firmware "
	switch {
	case s.MonitorChip() != canbus.Chip():
		return rack.BadSetting("chip", fixed+"is for the %s; use the chain link for a %s", canbus.Chip().Name, s.Chip)
	case !slices.Equal(s.Cells, slices.Repeat([]int{canbus.Cells}, canbus.Monitors)):
		return rack.BadSetting("cells", fixed+"always sends [13, 13, 13, 13]")
	case len(s.Topology().Differing) > 0:
		return rack.BadSetting("bmu_cells", fixed+"always sends [13, 13, 13, 13] from every board; use the chain link for boards that differ")
	case s.BMUs > canbus.MaxBoards:
		return rack.BadSetting("bmus", fixed+"numbers at most %d boards", canbus.MaxBoards)
	case s.Balance.Enabled:
		return rack.BadSetting("balance.enabled", fixed+"takes no commands, so the can link cannot balance; leave this out")
	case len(s.BusBars) > 0:
		return rack.BadSetting("bus_bar", fixed+"does not measure bus bars; leave this out")
	case s.Comparators != monitor.Comparators{}:
		return rack.BadSetting("comparators", fixed+"does not set the comparators; leave this out")
	case s.Thermistors.Direct > 4:
		return rack.BadSetting("thermistors.direct", fixed+"converts only GPIO3 to 6, so at most 4")
	case s.BMUs*24*135*10 > s.CAN.BitRate*9/10 && s.CAN.BitRate > 0:
		return rack.BadSetting("can.bit_rate", "%d boards send more than %d bit/s can carry; use a higher rate", s.BMUs, s.CAN.BitRate)
	}
	return nil
}

func (s *Settings) validateExpiry() error {
	const sweep = 8
	poll := s.Poll
	if s.Link == rack.CAN {
		poll = canbus.Period
	}
	switch e := s.Expiry; {
	case e.Cell < max(2*poll, 200*time.Millisecond):
		return rack.BadSetting("expiry.cell", "%v would expire between polls; allow 200ms and two polls, or poll more often", e.Cell)
	case e.Sensor < max((sweep+2)*poll, time.Second):
		return rack.BadSetting("expiry.sensor", "%v would expire during a sweep; allow 1s and ten polls, or poll more often", e.Sensor)
	case e.Current < 100*time.Millisecond:
		return rack.BadSetting("expiry.current", "%v is too short; allow at least 100ms", e.Current)
	case e.Contacts < 2*s.Contactors.Poll:
		return rack.BadSetting("expiry.contacts", "%v would expire between polls; allow twice contactors.poll", e.Contacts)
	}
	return nil
}
