package site

import (
	"os"
	"runtime"
)

// spareProcessors are one for the history's writer, and one for whatever else is busy or waits for the disk.
const spareProcessors = 2

// cores is the number of Go's processors that the runtime chose.
var cores = runtime.GOMAXPROCS(0)

// addProcessors gives a site with more racks than cores some more of Go's processors than it has cores.
//
// A goroutine keeps its processor for 10 to 20 ms while it computes or has just begun to wait for the disk, and so does
// a thread that the system has put aside. The loops that are queued there wait as long. With spare processors they are
// taken over at once, and the system shares the cores out, in far shorter turns. A user's own GOMAXPROCS stands.
func addProcessors(racks int) {
	if racks > cores && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(cores + spareProcessors)
	}
}
