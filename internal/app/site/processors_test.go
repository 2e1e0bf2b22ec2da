package site

import (
	"runtime"
	"testing"
)

func TestOnlyASiteWithMoreRacksThanCoresGetsSpareProcessors(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, c := range []struct {
		racks    int
		variable string
		want     int
	}{{1, "", cores}, {cores, "", cores}, {cores + 1, "", cores + 2}, {cores + 240, "", cores + 2}, {cores + 240, "1", cores}} {
		runtime.GOMAXPROCS(cores)
		t.Setenv("GOMAXPROCS", c.variable)
		if addProcessors(c.racks); runtime.GOMAXPROCS(0) != c.want {
			t.Errorf("%+v on %d cores gives %d processors", c, cores, runtime.GOMAXPROCS(0))
		}
	}
}
