package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/rackbms/rackbms/internal/app/config"
	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/inverter/battery"
	"github.com/rackbms/rackbms/internal/serve/inverter/table"
	"github.com/rackbms/rackbms/internal/serve/servetest"
)

func TestANamedFileIsReadOnceForEachLoading(t *testing.T) {
	folder := t.TempDir()
	lfp, err := cell.Load("lfp-280ah")
	if err != nil {
		t.Fatal(err)
	}
	named := map[string]string{
		"cell.toml": string(lfp.File()), "commands.toml": "version = 1", "frames.toml": string(table.Source("pylontech-hv")),
	}
	for name, text := range named {
		servetest.WriteFile(t, filepath.Join(folder, name), text)
	}
	const each = `[[rack]]
		name = "r%[1]d"
		port = "COM%[1]d"
		capacity = "%[1]d00 Ah"
		profile = "cell.toml"
		wireless.commands = "commands.toml"
		[[inverter]]
		protocol = "frames.toml"
		module_cells = 13
		port = "socketcan:can0"
		serves = "r%[1]d"
		address = %[1]d
		`
	path := servetest.WriteFile(t, filepath.Join(folder, "site.toml"), fmt.Sprintf(each, 2)+fmt.Sprintf(each, 3))
	s, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	for name := range named {
		if err := os.Remove(filepath.Join(folder, name)); err != nil {
			t.Fatal(err)
		}
	}
	var commands [2]any
	var firstIDs [2]uint32
	for i := range s.Racks {
		r, v := &s.Racks[i], &s.Inverters[i]
		if p, err := r.CellProfile(); err != nil || p.Capacity() != rack.Charge(i+2)*100*rack.AmpereHour {
			t.Fatalf("%s lacks the profile at its own capacity: %v", r.Name, err)
		}
		if commands[i], err = r.Radio().CommandSet(false); err != nil {
			t.Fatal(err)
		}
		frames, err := v.LoadTable(v.Protocol)
		if err != nil {
			t.Fatal(err)
		}
		frame, _ := frames.Frames[0].Encode(new(battery.Battery), 0)
		firstIDs[i] = frame.ID
	}
	if commands[0] != commands[1] {
		t.Error("each rack has read the command set")
	}
	if firstIDs != [2]uint32{0x4212, 0x4213} {
		t.Errorf("the inverters lack their own addresses: %X", firstIDs)
	}
	if _, err := config.Load(path); err == nil {
		t.Error("a second loading has not looked at the files")
	}
}
