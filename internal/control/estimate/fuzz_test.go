package estimate

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/control/cell"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// FuzzSaved holds that a state which is taken gives a state of charge that can be, and can be saved again. JSON has no NaN.
func FuzzSaved(f *testing.F) {
	small := rack.Topology{BMUs: 1, DeviceCells: []int{4}, DeviceSensors: 3}
	g := newRig(f, small, 50)
	g.run(140, time.Minute)
	seed, _ := json.Marshal(g.Save(noon))
	f.Add(seed)
	for i, wild := range testenv.WildNumbers(seed) {
		if i%10 == 0 { // there are thousands
			f.Add(wild)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var saved Saved
		err := json.Unmarshal(data, &saved)
		g := newRig(t, small, 50)
		if err == nil {
			g.Rack, err = NewRack(DefaultSettings(), cell.LFP280(), small, &saved, noon)
		}
		if err != nil {
			return
		}
		g.run(-140, 2*time.Second)
		if _, err := json.Marshal(g.Save(noon)); err != nil || g.percent() < 0 || g.percent() > 100 || g.sigma() < 0 {
			t.Errorf("%v %% with a sigma of %v: %v", g.percent(), g.sigma(), err)
		}
	})
}
