package cli

import "testing"

func TestEachFurtherRackTakesTheNextPlace(t *testing.T) {
	for first, third := range map[string]string{
		"tcp://127.0.0.1:4001": "tcp://127.0.0.1:4003", "slcan:rfc2217://[::1]:99": "slcan:rfc2217://[::1]:101",
		"tcp://127.0.0.1:0": "tcp://127.0.0.1:0", "pty": "pty", "": "", "pty:rack": "pty:rack-3", "slcan:pty:7": "slcan:pty:7-3",
	} {
		if got, err := placeOfRack(first, 2); got != third || err != nil {
			t.Errorf("after %q the third rack is at %q, not %q: %v", first, got, third, err)
		}
	}
}
