package history

import (
	"fmt"
	"os"
	"testing"
	"time"
)

// writtenBytes is what the kernel has been made to write for this process, in whole pages and with the file system's own.
func writtenBytes(tb testing.TB) (written int64) {
	text, err := os.ReadFile("/proc/self/io")
	if err != nil {
		tb.Skip("this kernel does not count a process's writes")
	}
	var other int64
	const fields = "rchar: %d\nwchar: %d\nsyscr: %d\nsyscw: %d\nread_bytes: %d\nwrite_bytes: %d"
	if _, err := fmt.Sscanf(string(text), fields, &other, &other, &other, &other, &other, &written); err != nil {
		tb.Fatal(err)
	}
	return written
}

// BenchmarkWear gives what the history of the reference rack writes in a day, from an hour in which samples expire as fast as
// they come. It has the ticks, syncs and checkpoints of real time. Run it with -benchtime 1x, and TMPDIR on the disk in question.
func BenchmarkWear(b *testing.B) {
	for _, flush := range []time.Duration{time.Second, 10 * time.Second, 30 * time.Second, time.Minute} {
		b.Run(flush.String(), func(b *testing.B) {
			r := newHoldingRig(b, 416, 448, flush)
			r.forget, r.limits.fullRate = true, 5*time.Minute
			run := func(d time.Duration) {
				for range d / time.Second {
					for range 10 {
						r.record()
					}
					r.must(r.tick())
					r.settle()
				}
			}
			run(10 * time.Minute)
			before := writtenBytes(b)
			for b.Loop() {
				run(time.Hour)
			}
			b.ReportMetric(float64(writtenBytes(b)-before)*24/float64(b.N)/1e9, "GB/day")
		})
	}
}
