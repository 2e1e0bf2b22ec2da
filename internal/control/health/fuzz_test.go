package health

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// FuzzSaved holds that a state which is taken can be run on, shown and saved again. JSON has no NaN.
func FuzzSaved(f *testing.F) {
	small := rack.Topology{BMUs: 1, DeviceCells: []int{4}, DeviceSensors: 3}
	b := newRig(small, 1, 50*rack.Percent)
	b.run(140, 3*time.Minute)
	b.run(0, time.Minute)
	seed, _ := json.Marshal(b.health.Save(wall))
	f.Add(seed)
	for _, wild := range testenv.WildNumbers(seed) {
		f.Add(wild)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var saved Saved
		err := json.Unmarshal(data, &saved)
		b := newRig(small, 1, 50*rack.Percent)
		if err == nil {
			b.health, err = New(DefaultSettings(), b.config, &saved, wall)
		}
		if err != nil {
			return
		}
		b.run(-140, 2*time.Minute)
		if _, err := json.Marshal([]any{b.health.Condition(), b.health.Save(wall)}); err != nil {
			t.Error(err)
		}
	})
}
