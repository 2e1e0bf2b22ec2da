package demo

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/pelletier/go-toml/v2"

	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/sim/scenario"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

const mostStanding = 64

// faults implements web.Faults.
type faults struct{ racks map[string]*panel }

// panel is one rack's injected faults.
type panel struct {
	bench *scenario.Bench

	mu       sync.Mutex
	lastID   int
	standing []injected
}

type injected struct {
	web.Fault
	event *scenario.Event
}

// examples are values that make a fault show. Those for a kind come before the general ones.
var examples = map[string]any{
	"mux": 1, "channel": 5, "volts": 3.7, "celsius": 65.0, "amps": 200.0,
	"rate": 0.001, "loss": 0.5, "channels": []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20},
	"obey": false, "capacity": 0.9, "resistance": 1.5, "flag": "FAULT_PWR1.AVDD_OV", "by": "-1h",
	"port-delay by": "16ms", "adc-drift volts": 0.02, "repeated-replies rate": 0.2, "cycle amps": 100.0, "cell-degraded amps": 0.2,
	"current-offset amps": 1.0,
}

func (f *faults) Kinds(rack string) (list []web.FaultKind) {
	s := f.racks[rack].bench.Scenario
	t := s.Topology()
	places := map[string]int{"cell": t.Cells(), "sensor": t.Sensors(), "device": t.Devices(), "bmu": t.BMUs}
	for _, k := range scenario.Kinds() {
		if k.Name == "command" || k.Impossible(s) != "" {
			continue
		}
		kind := web.FaultKind{Kind: k.Name, Help: k.Help, Keys: []web.FaultKey{}}
		for _, key := range k.Keys() {
			example, special := examples[k.Name+" "+key]
			if !special {
				example = examples[key]
			}
			if count, isPlace := places[key]; isPlace {
				example = count/2 + 1
			}
			kind.Keys = append(kind.Keys, web.FaultKey{Name: key, Example: example})
		}
		list = append(list, kind)
	}
	return list
}

// whole turns JSON's numbers into integers where they are, since TOML tells the two apart.
func whole(value any) any {
	switch v := value.(type) {
	case float64:
		if v == math.Trunc(v) && math.Abs(v) < math.MaxInt32 {
			return int(v)
		}
	case []any:
		list := make([]any, len(v))
		for i := range v {
			list[i] = whole(v[i])
		}
		return list
	}
	return value
}

// parse reads a fault as a scenario's event is read, so both are held to the same rules.
func parse(s *scenario.Scenario, kind string, keys map[string]any) (*scenario.Event, error) {
	table := map[string]any{}
	for key, value := range keys {
		table[key] = whole(value)
	}
	table["kind"] = kind
	text, err := toml.Marshal(table)
	if err != nil {
		return nil, errors.New("a key must be a number, true or false, a text or a list of numbers")
	}
	var e scenario.Event
	if err := tomlfile.Decode("", text, &e); err != nil {
		if bad := (*tomlfile.Error)(nil); errors.As(err, &bad) {
			return nil, fmt.Errorf("%s: %s", bad.Key, bad.Problem)
		}
		return nil, err
	}
	if e.At != 0 || e.Until.Valid || kind == "command" {
		return nil, errors.New("a fault begins now and lasts until it is cleared, and commands have routes of their own")
	}
	return &e, s.CheckEvent(&e)
}

func (f *faults) Inject(_ context.Context, rack, kind string, keys map[string]any) (web.Fault, error) {
	p := f.racks[rack]
	e, err := parse(p.bench.Scenario, kind, keys)
	if err != nil {
		return web.Fault{}, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.standing) == mostStanding {
		return web.Fault{}, fmt.Errorf("%d faults stand already; clear one first", mostStanding)
	}
	p.lastID++
	fault := web.Fault{ID: p.lastID, Kind: kind, Keys: keys}
	if !e.Once() {
		p.standing = append(p.standing, injected{fault, e})
	}
	p.bench.Loop.Post(func() { p.bench.Begin(e) })
	return fault, nil
}

func (f *faults) Standing(rack string) (list []web.Fault) {
	p := f.racks[rack]
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, x := range p.standing {
		list = append(list, x.Fault)
	}
	return list
}

func (f *faults) Clear(_ context.Context, rack string, id int) error {
	p := f.racks[rack]
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.standing, func(x injected) bool { return x.ID == id })
	if i < 0 {
		return fmt.Errorf("no fault %d stands on %s", id, rack)
	}
	e := p.standing[i].event
	p.standing = slices.Delete(p.standing, i, i+1)
	p.bench.Loop.Post(func() { p.bench.End(e) })
	return nil
}
