package current

import (
	"testing"

	"github.com/rackbms/rackbms/internal/driver/port/can"
)

// FuzzResults holds that only a sensor's own data frames give a result, and that one which is no value says why.
func FuzzResults(f *testing.F) {
	f.Add(uint32(0x521), []byte{0, 1, 0, 0, 3, 232}, false, false)
	f.Add(uint32(0x3C2), []byte{0x80, 0, 3, 232, 0, 0, 0, 0}, false, false)
	f.Fuzz(func(t *testing.T, id uint32, data []byte, extended, remote bool) {
		frame, s := can.NewFrame(id, data[:min(len(data), 8)]...), DefaultSettings()
		frame.Extended, frame.Remote = extended, remote
		for name, kind := range kinds {
			own, inputs := uint32(kind.facts().id), kind.facts().voltageInputs
			r, ok := kind.decode(&frame, own, &s)
			if ok && (remote || extended || id != own+uint32(r.input) || r.input > inputs || r.unusable && r.problem == "") {
				t.Errorf("%s reads %v as %+v", name, frame, r)
			}
		}
	})
}
