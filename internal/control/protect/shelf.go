package protect

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

const shelfVersion = 1

// Shelf is the shelved notices, as they are stored. It lies apart from Saved, since losing it costs only a notice seen again.
type Shelf struct {
	Version int             `json:"version"`
	SavedAt time.Time       `json:"saved_at"`
	Notices []shelvedNotice `json:"notices"`
}

type shelvedNotice struct {
	Code   rack.Code   `json:"code"`
	Cell   rack.Cell   `json:"cell,omitempty"`
	Sensor rack.Sensor `json:"sensor,omitempty"`
	Device rack.Device `json:"device,omitempty"`
	BMU    rack.BMU    `json:"bmu,omitempty"`
	Name   string      `json:"name,omitempty"`
	Until  time.Time   `json:"until"`
}

// ShelfRevision changes whenever the Shelf has to be stored again.
func (p *Protector) ShelfRevision() uint64 { return p.alarms.shelfRevision }

// Shelf returns the shelved notices. wall is the time of day at now.
func (p *Protector) Shelf(now rack.Instant, wall time.Time) Shelf {
	shelf := Shelf{Version: shelfVersion, SavedAt: wall.UTC(), Notices: []shelvedNotice{}}
	for k, until := range p.alarms.shelved {
		shelf.Notices = append(shelf.Notices, shelvedNotice{
			Code: k.code, Cell: k.place.Cell, Sensor: k.place.Sensor, Device: k.place.Device, BMU: k.place.BMU, Name: k.name,
			Until: shelf.SavedAt.Add(until.Sub(now)),
		})
	}
	slices.SortFunc(shelf.Notices, func(a, b shelvedNotice) int {
		return cmp.Or(cmp.Compare(a.Code, b.Code), cmp.Compare(a.Name, b.Name), cmp.Compare(a.BMU, b.BMU),
			cmp.Compare(a.Device, b.Device), cmp.Compare(a.Cell, b.Cell), cmp.Compare(a.Sensor, b.Sensor))
	})
	return shelf
}

// RestoreShelf shelves each notice for the time that it has left. A clock that
// is behind adds none, and alarms.longest_shelving holds as it is set today.
func (p *Protector) RestoreShelf(shelf Shelf, now rack.Instant, wall time.Time) error {
	if shelf.Version != shelfVersion {
		return fmt.Errorf("it has version %d, and this program reads version %d", shelf.Version, shelfVersion)
	}
	for _, n := range shelf.Notices {
		if left := min(n.Until.Sub(wall), n.Until.Sub(shelf.SavedAt), p.settings.Alarms.LongestShelving); left > 0 {
			place := rack.Place{Cell: n.Cell, Sensor: n.Sensor, Device: n.Device, BMU: n.BMU}
			p.alarms.shelved[alarmKey{n.Code, place, n.Name}] = now.Add(left)
		}
	}
	return nil
}
