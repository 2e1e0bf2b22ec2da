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

const maxStanding = 64

// faults implements web.Faults.
type faults struct{ racks map[string]*panel }

// panel is one rack's injected faults.
type panel struct {
	bench *scenario.Bench
	// ofBus plays the events of the whole bank. For a lone rack it is bench.
	ofBus *scenario.Bench

	mu       sync.Mutex
	lastID   int
	standing []injected
}

func (p *panel) benchFor(e *scenario.Event) *scenario.Bench {
	if e.OfWholeBank() {
		return p.ofBus
	}
	return p.bench
}

func isCommand(kind string) bool { return kind == "command" || kind == "bank-command" }

type injected struct {
	web.Fault
	event *scenario.Event
}

func (f *faults) Kinds(rack string) (list []web.FaultKind) {
	s := f.racks[rack].bench.Scenario
	for _, k := range scenario.Kinds() {
		if isCommand(k.Name) || k.Impossible(s) != "" {
			continue
		}
		kind := web.FaultKind{Kind: k.Name, Help: k.Help, Keys: []web.FaultKey{}}
		for _, key := range k.Keys() {
			kind.Keys = append(kind.Keys, web.FaultKey{Name: key, Example: k.Example(s, key)})
		}
		list = append(list, kind)
	}
	return list
}

// withIntegers turns JSON's whole numbers into integers, since TOML tells the two apart.
func withIntegers(value any) any {
	switch v := value.(type) {
	case float64:
		if v == math.Trunc(v) && math.Abs(v) < math.MaxInt32 {
			return int(v)
		}
	case []any:
		list := make([]any, len(v))
		for i := range v {
			list[i] = withIntegers(v[i])
		}
		return list
	}
	return value
}

// parse reads a fault as a scenario's event is read, so both are held to the same rules.
func parse(s *scenario.Scenario, kind string, keys map[string]any) (*scenario.Event, error) {
	table := map[string]any{}
	for key, value := range keys {
		if value != nil {
			table[key] = withIntegers(value)
		}
	}
	table["kind"] = kind
	text, err := toml.Marshal(table)
	if err != nil {
		return nil, errors.New("a key must be a number, true or false, a text or a list of numbers")
	}
	var e scenario.Event
	if err := tomlfile.Decode("", text, &e); err != nil {
		var bad *tomlfile.Error
		if errors.As(err, &bad) {
			return nil, fmt.Errorf("%s: %s", bad.Key, bad.Problem)
		}
		return nil, err
	}
	if e.At != 0 || e.Until.Valid || isCommand(kind) {
		return nil, errors.New("a fault begins now and lasts until it is cleared, and commands have routes of their own")
	}
	if e.Rack.Valid {
		return nil, errors.New("rack: the route names the rack; remove this key")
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
	if len(p.standing) == maxStanding {
		return web.Fault{}, fmt.Errorf("%d faults stand already; clear one first", maxStanding)
	}
	p.lastID++
	fault := web.Fault{ID: p.lastID, Kind: kind, Keys: keys}
	if !e.Once() {
		p.standing = append(p.standing, injected{fault, e})
	}
	bench := p.benchFor(e)
	bench.Loop.Post(func() { bench.Begin(e) })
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
	bench := p.benchFor(e)
	bench.Loop.Post(func() { bench.End(e) })
	return nil
}
