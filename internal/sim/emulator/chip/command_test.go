package chip_test

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// The two kinds differ in which registers they have, and there are more runs than are remembered.
func TestStacksThatShareTheirScriptsAnswerAsIfAlone(t *testing.T) {
	shared, alone := []*rig{lone(t, bq616), lone(t, bq706)}, []*rig{lone(t, bq616), lone(t, bq706)}
	shared[1].ShareScripts(shared[0].Stack)
	var frames []byte
	for n := range 1000 {
		register, value := 0x20+n%24, n%300%256
		write, read := framed(t, fmt.Sprintf("D0 %04X %02X", register, value)), framed(t, fmt.Sprintf("C0 %04X 00", register))
		frames = append(append(frames[:0], write...), read...) // one buffer, as a host's is
		for i, r := range alone {
			r.now = r.now.Add(time.Millisecond)
			got := shared[i].Run(r.now, frames, nil)
			r.Execute(r.now, write, nil)
			if want, _ := r.Execute(r.now.Add(100*time.Microsecond), read, nil); len(want) == 0 || !slices.Equal(got, want) {
				t.Fatalf("run %d on stack %d is answered with % X, want % X", n, i, got, want)
			}
		}
	}
}
