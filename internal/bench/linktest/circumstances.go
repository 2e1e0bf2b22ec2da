package linktest

import (
	"fmt"
	"time"
)

// Circumstances say when, where and with which settings a test ran.
type Circumstances struct {
	Started time.Time `json:"started,omitzero"`
	Program string    `json:"program"`
	Host    string    `json:"host"`
	Rack    string    `json:"rack"`
	// Port is empty for a rack that is emulated within the program, and File where flags gave the settings.
	Port     string   `json:"port"`
	File     string   `json:"file"`
	Settings Settings `json:"settings"`
}

// Settings are the host's, under their keys in a settings file. A network that was started by other means may have others.
type Settings struct {
	Chip         string `json:"chip"`
	BMUs         int    `json:"bmus"`
	NetworkID    int    `json:"network_id"`
	UplinkSlot   int    `json:"uplink_slot"`
	DownlinkSlot int    `json:"downlink_slot"`
	Turnaround   int    `json:"turnaround"`
	Retries      int    `json:"retries"`
	Deny         string `json:"deny"`
	Baud         int    `json:"baud"`
	Single       bool   `json:"single_command"`
}

// Settings returns those that the test runs with.
func (t *Test) Settings() Settings {
	n := t.Network
	return Settings{
		Chip: t.Chip.Name, BMUs: n.Nodes, NetworkID: n.ID, UplinkSlot: int(n.UplinkSlot), DownlinkSlot: int(n.DownlinkSlot),
		Turnaround: int(n.Turnaround), Retries: n.Retries, Deny: fmt.Sprint(n.Deny), Baud: t.Baud, Single: t.Single,
	}
}

// circumstances returns them as sentences, or nothing if they are not known.
func (r Result) circumstances() []string {
	c := r.Circumstances
	if c == nil {
		return nil
	}
	where, from, s := "at "+c.Port, "", c.Settings
	if c.Port == "" {
		where = "emulated in the program"
	}
	if c.File != "" {
		from = ", from " + c.File
	}
	return []string{
		fmt.Sprintf("Started %s on the host %s with %s: %s, %s.", c.Started.Format(time.RFC3339), c.Host, c.Program, c.Rack, where),
		fmt.Sprintf("The host's settings%s: chip %s, bmus %d, network_id 0x%04X, uplink_slot %d, downlink_slot %d, turnaround %d, "+
			"retries %d, deny %q, baud %d, single_command %t; a packet every %v ms.",
			from, s.Chip, s.BMUs, s.NetworkID, s.UplinkSlot, s.DownlinkSlot, s.Turnaround,
			s.Retries, s.Deny, s.Baud, s.Single, r.PollMS),
	}
}
