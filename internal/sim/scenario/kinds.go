package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

// Kind is a kind of event. A new one is a row in the kinds_*.go file of its subject, and a row in docs/scenarios.md.
type Kind struct {
	Name, Help string
	// required and optional are its keys.
	required, optional []string
	// links are those that can express it. With none, all can.
	links []rack.LinkKind
	// needs is something beyond a link that the rack must have.
	needs requirement
	// once is set if it happens at a moment, and has no end.
	once bool
	// ofWholeBank is set if it happens to what the racks of a bank share.
	ofWholeBank bool
	// ranges and examples replace a key's usual ones.
	ranges   func(*Scenario) map[string]span
	examples map[string]any
	// choices are the values of its "which".
	choices []string
	// check, if set, says what is wrong with an event beyond its keys and their ranges.
	check func(*Scenario, *Event) error
	// set starts the event, or ends it.
	// It starts it again whenever another event ends, since the two may share a part.
	set func(b *Bench, e *Event, on bool)
	// begin stands in for set in a kind that must be started only once. It returns the way to end the event.
	begin func(b *Bench, e *Event) (end func())
}

var kinds = slices.Concat(cellKinds, monitorKinds, linkKinds, inverterKinds, switchgearKinds, siteKinds, controllerKinds)

type requirement int

const (
	anyRack requirement = iota
	multiplexers
	switchgear
	modelledCells
	aController
	aBank
	insulationMonitor
	safetyInputs
	aFan
	aHeater
	aMeter
)

// Kinds returns every kind of event.
func Kinds() []Kind { return kinds }

func kindNamed(name string) *Kind {
	for i := range kinds {
		if kinds[i].Name == name {
			return &kinds[i]
		}
	}
	return nil
}

// Choices returns the values that the kind's "which" takes, if it has that key.
func (k *Kind) Choices() []string { return k.choices }

// Keys returns the keys that the kind takes.
func (k *Kind) Keys() []string { return slices.Concat(k.required, k.optional) }

// Impossible says why a scenario's rack cannot express the kind, or is empty.
func (k *Kind) Impossible(s *Scenario) string {
	switch {
	case k.links != nil && !slices.Contains(k.links, s.Link):
		return fmt.Sprintf("cannot happen on the %s link, only on %s", s.Link, joinLinks(k.links))
	case k.needs == multiplexers && !s.hasMultiplexers():
		return "needs multiplexers, and this rack has none"
	case k.needs == switchgear && s.Hardware.MonitorOnly:
		return "needs the current sensor and the contactors, and this rack is only monitored"
	case k.needs == aBank && !s.IsBank():
		return "needs a bank, and this scenario has no racks key"
	case k.needs == modelledCells && s.Replay != "":
		return "cannot change a replayed log"
	}
	return s.lacksDevice(k.needs)
}

func joinLinks(links []rack.LinkKind) string {
	var names []string
	for _, link := range links {
		names = append(names, string(link))
	}
	return strings.Join(names, " and ")
}

func (s *Scenario) hasMultiplexers() bool {
	return s.MonitorChip().Multiplexed && s.Thermistors.Count > 0
}

// Example returns a value for one of the kind's keys that makes the fault show in a scenario's rack.
// It is nil for a key that is best left out.
func (k *Kind) Example(s *Scenario, key string) any {
	if example, own := k.examples[key]; own {
		return example
	}
	if count, isPlace := placeCounts(s.HardwareTopology())[key]; isPlace {
		return count/2 + 1
	}
	return usualExamples[key]
}

// keys lists a kind's keys.
func keys(names ...string) []string { return names }

// namesOf lists a table's keys in order.
func namesOf[T any](table map[string]T) []string { return slices.Sorted(maps.Keys(table)) }

// while returns a value while an event lasts, and the zero value afterwards.
func while[T any](on bool, value T) (zero T) {
	if on {
		return value
	}
	return zero
}

// valueOr returns a key's value, or its default if it was left out.
func valueOr[T any](key rack.Maybe[T], otherwise T) T {
	if key.Valid {
		return key.Value
	}
	return otherwise
}
