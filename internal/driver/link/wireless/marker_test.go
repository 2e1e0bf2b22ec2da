package wireless_test

import (
	"slices"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/driver/link/wireless"
	"github.com/rackbms/rackbms/internal/driver/port"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

// stammerer is a node that answers only requests with two reads, and then answers each read twice.
type stammerer struct {
	port.Port
	inbox port.Inbox
}

func (s *stammerer) Read(p []byte, deadline rack.Instant) (int, error) {
	return s.inbox.Read(p, deadline)
}

func (s *stammerer) Write(p []byte) error {
	frame, _ := unpi.Decode(p) // what is no frame has no commands
	_, commands, _ := wbms.ParseRaw(frame)
	var data []byte
	reads := 0
	for f, err := bq.Decode(commands); err == nil; f, err = bq.Decode(commands) {
		response := bq.Frame{Kind: bq.Response, Register: f.Register, Data: make([]byte, f.Count)}
		data, commands, reads = response.Append(response.Append(data)), commands[f.Len():], reads+1
	}
	if reads == 2 {
		s.inbox.Put(wbms.Reply{Data: data}.Append(nil))
	}
	return nil
}

func TestAMarkerIsNeverPassedOn(t *testing.T) {
	loop := clock.NewVirtual()
	defer loop.Close()
	shape := link.Shape{Topology: rack.Topology{BMUs: 1, DeviceCells: []int{13}}, Chip: bq.BQ78706(), Faults: &rack.Faults{}}
	l := wireless.New(loop, nil, wireless.DefaultSettings(), wbms.PublicCommands(), shape)
	var passed []bq.Address
	l.Adopt(&stammerer{inbox: port.Inbox{Loop: loop}}, func(r *link.Reply) { passed = append(passed, r.Register) })
	err := loop.Do(t.Context(), func() error {
		if err := l.Exchange(link.Every, 1, []link.Op{link.Read(0x057E, 26)}); err != nil {
			return err
		}
		return l.Exchange(link.Every, 2, []link.Op{link.Read(0x057E, 26)})
	})
	if err != nil || !slices.Equal(slices.Compact(passed), []bq.Address{0x057E}) {
		t.Errorf("the replies are for %v: %v", passed, err)
	}
}
