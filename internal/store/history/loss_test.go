package history

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestAFileThatIsEmptiedOrCutShortIsReported(t *testing.T) {
	for name, left := range map[string]func(size int64) int64{
		"emptied": func(int64) int64 { return 0 }, "one byte": func(int64) int64 { return 1 }, "a header": func(int64) int64 { return 100 },
		"half": func(size int64) int64 { return size / 8192 * 4096 }, "one byte short": func(size int64) int64 { return size - 1 },
	} {
		for _, when := range []string{"stopped", "killed", "running"} {
			if when == "killed" && name == "one byte short" {
				continue // the log may hold that page; if not, it shows as damage when it is read
			}
			t.Run(name+" while "+when, func(t *testing.T) {
				r := newRig(t, 100, 0)
				r.pass(time.Minute)
				r.crash()
				if r.pass(time.Second); r.Loss() != "" {
					t.Fatalf("a whole file gives %q", r.Loss())
				}
				dir := r.dataDir
				if when == "killed" {
					r.exec("PRAGMA wal_checkpoint(TRUNCATE)")
					r.pass(r.period)
					dir = t.TempDir()
					r.must(os.CopyFS(dir, os.DirFS(r.dataDir)))
				}
				if when != "running" {
					r.must(r.release())
				}
				r.must(os.Truncate(databasePath(dir), left(sizeOf(databasePath(dir)))))
				if when != "running" {
					r.open(dir, r.limits)
				}
				r.sent = nil
				r.record()
				r.attempt(r.tick)
				r.attempt(r.tick)
				loss := r.Loss()
				if !strings.Contains(loss, "history.db") || !strings.Contains(r.Health().Detail, loss) || r.Fault() != "" {
					t.Errorf("the loss is %q, and the health %+v", loss, r.Health())
				}
				wantSamples(t, r.Reader, r.sent)
			})
		}
	}
}

func TestASampleFileThatIsCutShortIsAGap(t *testing.T) {
	r := newHoldingRig(t, 2, 1, 30*time.Second)
	r.seconds(62)
	r.must(r.close())
	r.must(os.Truncate(r.samplesPath(1), diskBlock))
	r.open(r.dataDir, r.limits)
	s := r.query(0, time.Minute, time.Second, Current)
	if len(s.Damaged) != 1 || len(s.Times) != 30 || !strings.Contains(r.Loss(), "cut short") {
		t.Errorf("%d points, the damage is %v and the loss %q", len(s.Times), s.Damaged, r.Loss())
	}
}

func TestAStepThatWouldTurnNegativeIsRefused(t *testing.T) {
	r := newRig(t, 1, 1)
	for _, q := range []Query{
		{From: epoch, To: epoch.Add(time.Hour), Step: -time.Second},
		{From: epoch, To: epoch.Add(time.Hour), Step: 1<<63 - 1},
		{From: epoch.AddDate(-1000, 0, 0), To: epoch, Points: 2},
	} {
		q.Rack, q.Channels = "rack1", []Channel{Current}
		if s, err := r.Query(t.Context(), q); err == nil || !strings.Contains(err.Error(), "step") {
			t.Errorf("%+v gives %+v, %v", q, s, err)
		}
	}
}
