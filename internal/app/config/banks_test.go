package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
)

// switchedRack returns the table of a rack that has all that a bank needs.
func switchedRack(name, more string) string {
	const table = "[[rack]]\nname = %[1]q\nlink = 'chain'\nport = '/dev/%[1]s'\n" +
		"sensor.port = 'slcan:/dev/%[1]s-sensor'\ncontactors.port = 'tcp://%[1]s.example:502'\n%[2]s\n"
	return fmt.Sprintf(table, name, more)
}

func TestABankLoadsAndIsWrittenBack(t *testing.T) {
	s, err := decode(switchedRack("north", "") + switchedRack("south", "capacity = '314 Ah'") + switchedRack("spare", "") +
		"[[bank]]\nname = 'bank1'\nracks = ['north', 'south']\njoin.interrupt_load = false\n")
	if err != nil {
		t.Fatal(err)
	}
	if b := s.Banks[0]; b.Margin != 90*rack.Percent || b.Join.InterruptLoad || !s.InBank("south") || s.InBank("spare") {
		t.Errorf("the bank is %+v", b)
	}
	for _, text := range [][]byte{s.Plain(), s.Commented()} {
		if again, err := decode(string(text)); err != nil || string(again.Plain()) != string(s.Plain()) {
			t.Errorf("it reads back as %s: %v", again.Plain(), err)
		}
	}
}

func TestMonitorsThatCannotTakeTurnsOnABusAreRefused(t *testing.T) {
	const alwaysOn = "insulation.port = 'tcp://192.0.2.9:502'\n"
	for second, refused := range map[string]bool{"": false, alwaysOn: true, alwaysOn + "insulation.kind = 'bender-isopv425'": true} {
		_, err := decode(switchedRack("a", alwaysOn) + switchedRack("b", second) + "[[bank]]\nracks = ['a', 'b']")
		if named := err != nil && strings.Contains(err.Error(), "connect_coil"); named != refused || !refused && err != nil {
			t.Errorf("%q: %v", second, err)
		}
	}
	relayed := alwaysOn + "insulation.connect_coil = 5"
	if _, err := decode(switchedRack("a", relayed) + switchedRack("b", relayed) + "[[bank]]\nracks = ['a', 'b']"); err != nil {
		t.Error(err)
	}
}

func TestBadBanksAreRefused(t *testing.T) {
	racks := switchedRack("a", "") + switchedRack("b", "") + switchedRack("short", "bmus = 7") +
		switchedRack("nmc", "chemistry = 'nmc'") + switchedRack("blind", "sensor.bus_input = 0") +
		"[[rack]]\nname = 'watched'\nlink = 'chain'\nport = '/dev/watched'\n"
	for bank, want := range map[string]string{
		"racks = ['a', 'b']\n[[bank]]\nname = 'two'\nracks = ['b']": `bank[2].racks: "b" is in the bank "bank1" too`,
		"racks = ['a']\n[[bank]]\nracks = ['b']":                    `bank[2].name: another bank is called "bank1"`,
		"racks = ['a', 'short']":                                    `"a" has 416 cells and "short" has 364`,
		"racks = ['a', 'nmc']":                                      "the same chemistry",
		"racks = ['a', 'blind']":                                    `"blind" does not measure the bus`,
		"racks = ['a', 'watched']":                                  `"watched" has no contactors`,
		"racks = ['a', 'a']":                                        "listed twice",
		"racks = ['shrot', 'a']":                                    `there is no rack "shrot"; did you mean "short"?`,
		"racks = []":                                                "it is empty",
		"name = 'x'":                                                "bank[1].racks: missing",
		"name = 'A'\nracks = ['a']":                                 `a rack is called "A" too`,
		"name = 'x/y'\nracks = ['a']":                               "will not do in routes",
		"racks = ['a']\nmargin = '0 %'":                             "bank[1].margin: 0 % is out of range",
		"racks = ['a']\nhandover_current = '400 %'":                 "handover_current",
		"racks = ['a']\ninverter_delay = '9s'\njoin.pause = '10s'":  "bank[1].join.pause: 10s is out of range; write from 11s",
	} {
		if _, err := decode(racks + "[[bank]]\n" + bank); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %s", bank, err, want)
		}
	}
}
