package lifetime

import (
	"encoding/json"
	"testing"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

// FuzzDecode holds that a record which is taken can be carried on, shown and saved again. JSON has no NaN.
func FuzzDecode(f *testing.F) {
	seed, _ := json.Marshal(New(DefaultSettings(2500*rack.Millivolt), 100*rack.AmpereHour, false, nil, start).Save(start))
	for _, wild := range testenv.WildNumbers(seed) {
		f.Add(wild)
	}
	f.Add([]byte(`{"efficiency":{"first":{"known":true,"value":0.9}},"months":[{"start":"2020-01-01T00:00:00Z","cycles":1}],"since":null}`))
	f.Fuzz(func(t *testing.T, damage []byte) {
		g := quick(t)
		g.swing(10, 10)
		// The input is laid over a sound record, since few others would get past the first checks.
		saved := g.Save(g.s.Wall)
		_ = json.Unmarshal(damage, saved)
		data, _ := json.Marshal(saved)
		saved, err := Decode(data)
		if err != nil {
			return
		}
		g.Recorder = New(g.settings, 100*rack.AmpereHour, false, saved, g.s.Wall)
		g.swing(10, 0)
		if _, err := json.Marshal([]any{saved.Lifetime(), saved.History(), g.Lifetime(), g.Save(g.s.Wall)}); err != nil {
			t.Error(err)
		}
	})
}
