package wbms_test

import (
	"fmt"

	"github.com/rackbms/rackbms/wbms"
)

// The output is table 3-6 of the TIDA-010976 design guide.
func ExampleCounters() {
	c := wbms.ReferenceRun()
	for node := 1; node <= len(c.Nodes); node++ {
		fmt.Printf("PDR %.3f %%, PS %.3f %%\n", 100*c.PDR(node), 100*c.Stability(node))
	}
	// Output:
	// PDR 100.000 %, PS 99.320 %
	// PDR 100.000 %, PS 97.855 %
	// PDR 100.000 %, PS 98.308 %
	// PDR 100.000 %, PS 98.057 %
	// PDR 100.000 %, PS 98.595 %
	// PDR 100.000 %, PS 98.970 %
	// PDR 100.000 %, PS 98.160 %
	// PDR 99.997 %, PS 95.782 %
}
