package history

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func newHoldingRig(tb testing.TB, cells, sensors int, flush time.Duration) *rig {
	r := newRig(tb, cells, sensors)
	r.limits.flush = flush
	return r
}

// seconds records as the writer does in real time, with a tick after each second.
func (r *rig) seconds(n int) {
	r.tb.Helper()
	for range n {
		r.pass(time.Second)
	}
}

// wantOnDisk checks what another process reads, which is what a kill would leave.
func (r *rig) wantOnDisk(want []*rack.Snapshot) {
	r.tb.Helper()
	other, err := OpenReadOnly(r.dataDir)
	r.must(err)
	defer other.Close()
	wantSamples(r.tb, other, want)
}

func TestHeldSamplesReadAsThoseThatAreWrittenEachSecond(t *testing.T) {
	answers := func(r *rig) []any {
		end := r.wall.Sub(epoch) + time.Hour
		extent, err := r.Extent(t.Context(), "rack1")
		r.must(err)
		moment, err := r.Moment(t.Context(), MomentQuery{"rack1", r.wall})
		r.must(err)
		return []any{
			extent, moment, scanAll(t, r.Reader, "rack1", Cursor{}),
			r.query(0, end, time.Second, Current), r.query(0, end, time.Minute, LowCell), r.query(0, end, time.Hour, Hottest),
			export(t, r.Reader, Export{Rack: "rack1", From: r.wall.Add(-time.Second), Resolution: Second}),
		}
	}
	for _, flush := range []time.Duration{7 * time.Second, 30 * time.Second, time.Minute} {
		holding, plain := newHoldingRig(t, 3, 2, flush), newRig(t, 3, 2)
		for i, step := range []func(*rig){
			func(r *rig) { r.seconds(3) },
			func(r *rig) { r.seconds(58) },
			func(r *rig) { r.record(withEvent(raised(rack.Notify))); r.seconds(70) },
			func(r *rig) { r.wall = r.wall.Add(-90 * time.Second); r.seconds(2) },
			func(r *rig) { r.wall = r.wall.Add(time.Hour); r.seconds(2) },
			func(r *rig) { r.limits.flush = time.Second; r.seconds(20) },
		} {
			step(holding)
			step(plain)
			want := answers(plain)
			for n, got := range answers(holding) {
				if !reflect.DeepEqual(got, want[n]) {
					t.Fatalf("with a flush of %v, answer %d differs after step %d", flush, n, i)
				}
			}
		}
		holding.wantOnDisk(holding.sent)
		if a, b := holding.number("PRAGMA user_version"), plain.number("PRAGMA user_version"); a != 2 || b != 1 {
			t.Errorf("the formats are %d and %d", a, b)
		}
	}
}

func TestWhatAKillLosesOfHeldSamples(t *testing.T) {
	r := newHoldingRig(t, 2, 1, 30*time.Second)
	r.seconds(45)
	r.wantOnDisk(r.sent[:300])
	r.record(withEvent(raised(rack.Trip)))
	r.must(r.write(false))
	r.wantOnDisk(r.sent)
	for range 30 {
		r.seconds(1)
		r.wantOnDisk(r.sent)
	}
	r.seconds(50)
	r.crash()
	r.settle()
	wantSamples(t, r.Reader, r.sent[:1200])
	if s := r.query(0, time.Hour, time.Minute, Current); len(s.Times) != 2 {
		t.Errorf("%d minutes have a summary", len(s.Times))
	}
}

func TestHeldSamplesAreWrittenAtAStopAndWhenNoMoreCome(t *testing.T) {
	r := newHoldingRig(t, 2, 1, time.Minute)
	r.seconds(5)
	r.Recorder("rack1").held[0].since = time.Now().Add(-2 * time.Minute)
	r.settle()
	r.wantOnDisk(r.sent)
	r.seconds(5)
	r.must(r.close())
	r.wantOnDisk(r.sent)
}

func TestAReaderMissesNoSampleThatIsOnItsWayToTheDisk(t *testing.T) {
	r := newHoldingRig(t, 2, 1, 2*time.Second)
	r.seconds(1)
	done := make(chan struct{})
	var reading sync.WaitGroup
	q := Query{Rack: "rack1", Channels: []Channel{Current}, From: epoch, To: epoch.Add(10 * time.Minute)}
	isGap := func(p Point) bool { return !p.Valid }
	reading.Go(func() {
		for seen := 0; seen < 1300; {
			s, err := r.Query(t.Context(), q)
			if err != nil || len(s.Times) < seen || slices.ContainsFunc(s.Curves[0].Points, isGap) {
				t.Errorf("after %d samples: %v, or a gap", seen, err)
				return
			}
			select {
			case <-done:
				return
			default:
				seen = len(s.Times)
			}
		}
	})
	r.seconds(130)
	close(done)
	reading.Wait()
}

func (r *rig) sweepTwice() (bytes int64) {
	r.must(r.sweep())
	r.must(r.sweep())
	for _, file := range r.filesOnDisk() {
		bytes += sizeOf(r.samplesPath(file))
	}
	return bytes
}

// minutesInFiles gives each minute a file of its own.
func (r *rig) minutesInFiles(n int) {
	for range n {
		r.pass(time.Minute)
		r.files.end = fileBytes
	}
}

func TestSampleFilesExpireButATripStays(t *testing.T) {
	r := newHoldingRig(t, 2, 1, 20*time.Second)
	r.limits.fullRate = 3 * time.Minute
	r.minutesInFiles(2)
	r.pass(10 * time.Second)
	r.record(withEvent(raised(rack.Trip))) // at 2:10, so the minutes 1 and 2 must stay whole
	r.minutesInFiles(14)
	r.sweepTwice()
	if files := r.filesOnDisk(); len(files) > 8 || files[0] < 8 {
		t.Errorf("the files are %v", files)
	}
	if s := r.query(100*time.Second, 160*time.Second, 0, Current); s.Step != 0 || len(s.Times) != 600 || s.Damaged != nil {
		t.Errorf("around the trip: %d points at %v", len(s.Times), s.Step)
	}
	if s := r.query(13*time.Minute, 16*time.Minute, 0, Current); s.Step != 0 || len(s.Times) != 1800 {
		t.Errorf("in the last minutes: %d points at %v", len(s.Times), s.Step)
	}
}

func TestSampleFilesCountAgainstTheCap(t *testing.T) {
	r := newHoldingRig(t, 100, 0, 30*time.Second)
	r.limits.bytes = 600_000
	r.minutesInFiles(25)
	inFiles := r.sweepTwice()
	if size := r.fileSize() + inFiles; size > r.limits.bytes+50_000 || inFiles < 150_000 || r.Fault() != "" {
		t.Errorf("%d bytes, %d of them in files; fault %q", size, inFiles, r.Fault())
	}
}

func TestSampleFilesThatCannotBeWrittenLoseNothing(t *testing.T) {
	r := newHoldingRig(t, 2, 1, 10*time.Second)
	r.must(os.WriteFile(r.samplesFolder(), nil, 0o600))
	tick := func(seconds int) {
		for i := range 10 * seconds {
			if r.record(); i%10 == 9 {
				r.attempt(r.tick)
				r.attempt(r.maintain)
			}
		}
	}
	if tick(140); !strings.Contains(r.Fault(), "samples") || len(r.Recorder("rack1").held) > 20 {
		t.Errorf("the fault is %q, and %d blocks are held", r.Fault(), len(r.Recorder("rack1").held))
	}
	r.must(os.Remove(r.samplesFolder()))
	if tick(2); r.Fault() != "" {
		t.Error(r.Fault())
	}
	r.wantOnDisk(r.sent[:1400])
}
