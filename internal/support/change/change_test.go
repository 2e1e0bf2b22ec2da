package change_test

import (
	"testing"

	"github.com/rackbms/rackbms/internal/support/change"
)

func TestAChangeOfAnyOneValueIsSeenOnce(t *testing.T) {
	for _, length := range []int{1, 63, 64, 65, 128, 416} {
		var d change.Detector[int32]
		values := make([]int32, length)
		if !d.Changed(values) {
			t.Errorf("the first %d values are no change", length)
		}
		for i := range values {
			values[i]++
			if first, again := d.Changed(values), d.Changed(values); !first || again {
				t.Errorf("value %d of %d: changed is %v, and then %v", i, length, first, again)
			}
		}
		if !d.Changed(values[1:]) {
			t.Errorf("losing one of %d values is no change", length)
		}
	}
}
