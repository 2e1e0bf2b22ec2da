package history

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
)

func TestFullDisk(t *testing.T) {
	r := newRig(t, 416, 0)
	r.pass(5 * time.Second)
	r.exec(fmt.Sprint("PRAGMA max_page_count = ", r.number("PRAGMA page_count")))
	r.record(withEvent(raised(rack.Trip)))
	for range 100 {
		r.record()
	}
	r.attempt(r.tick)
	if h := r.Health(); h.OK || !strings.Contains(r.Fault(), "disk is full") {
		t.Fatalf("health: %+v", h)
	}
	r.record(withEvent(raised(rack.Notify)))
	wantSamples(t, r.Reader, r.sent[:50])

	r.exec("PRAGMA max_page_count = 1000000")
	if r.attempt(r.tick); !r.Health().OK {
		t.Fatalf("health: %+v", r.Health())
	}
	wantSamples(t, r.Reader, r.sent)
	if n := r.number("SELECT count(*) FROM events"); n != 2 {
		t.Errorf("%d events, want 2", n)
	}
}

func TestAConnectionThatTurnedReadOnlyIsOpenedAgain(t *testing.T) {
	r := newRig(t, 2, 1)
	r.pass(time.Second)
	r.exec("PRAGMA query_only = 1")
	r.record()
	if r.attempt(r.tick); r.Fault() == "" {
		t.Error("no fault")
	}
	wantSamples(t, r.Reader, r.sent[:10])
	if r.attempt(r.tick); r.Fault() != "" {
		t.Error(r.Fault())
	}
	wantSamples(t, r.Reader, r.sent)
}

func TestAFileThatCannotBeOpenedIsAFaultUntilItCan(t *testing.T) {
	r, dir := newRig(t, 1, 1), t.TempDir()
	r.must(r.release())
	r.must(os.MkdirAll(databasePath(dir), 0o750))
	r.open(dir, r.limits)
	r.record()
	if r.attempt(r.tick); !strings.Contains(r.Fault(), databasePath(dir)) {
		t.Fatalf("fault: %q", r.Fault())
	}
	r.must(os.Remove(databasePath(dir)))
	if r.attempt(r.tick); r.Fault() != "" {
		t.Fatal(r.Fault())
	}
	wantSamples(t, r.Reader, r.sent)
}

// spoil closes the file, lets change at its bytes, and opens it again.
func (r *rig) spoil(change func(file []byte)) {
	r.must(r.release())
	file, err := os.ReadFile(r.path)
	r.must(err)
	change(file)
	r.must(os.WriteFile(r.path, file, 0o600))
	r.open(r.dataDir, r.limits)
}

func TestADamagedBlockIsReportedAndTheRestStaysReadable(t *testing.T) {
	for name, damage := range map[string]func(page []byte){
		"a flipped bit":   func(page []byte) { page[2000] ^= 1 },
		"a page of zeros": func(page []byte) { clear(page) },
		"a page of ones":  func(page []byte) { copy(page, bytes.Repeat([]byte{0xFF}, len(page))) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 100, 0)
			r.pass(3*time.Minute + time.Second)
			var data []byte
			r.must(r.db.QueryRow("SELECT data FROM blocks JOIN payloads ON id = payload WHERE tier = 0 AND first_ms = ?",
				epoch.Add(time.Minute).UnixMilli()).Scan(&data))
			r.spoil(func(file []byte) { damage(file[bytes.Index(file, data[len(data)/2:][:16])&^4095:][:4096]) })

			wantSamples(t, r.Reader, r.sentWithin([2]time.Duration{0, 1}, [2]time.Duration{2, 4}))
			want := Damage{epoch.Add(time.Minute), epoch.Add(2*time.Minute - rack.SnapshotPeriod)}
			s := r.query(0, 3*time.Minute, time.Second, Current)
			if len(s.Times) != 121 || len(s.Damaged) != 1 || s.Damaged[0] != want {
				t.Errorf("%d points; damaged: %v", len(s.Times), s.Damaged)
			}
			e, err := r.Export(t.Context(), io.Discard, Export{Rack: "rack1"})
			if err != nil || e.Rows != 1210 || len(e.Damaged) != 1 {
				t.Errorf("export: %+v, %v", e, err)
			}
			if h := r.Health(); !h.OK || !strings.Contains(h.Detail, "damaged blocks: 1") {
				t.Errorf("health: %+v", h)
			}
			// It expires as any other does.
			r.limits.fullRate = 2 * time.Minute
			r.pass(2 * time.Minute)
			s = r.query(0, 2*time.Minute, time.Second, Current)
			if s.Step != time.Minute || len(s.Times) != 2 || s.Damaged != nil {
				t.Errorf("after expiry: %+v", s)
			}
		})
	}
}

func TestADamagedFragmentDoesNotStopSealing(t *testing.T) {
	r := newRig(t, 2, 1)
	for range 3 {
		r.pass(time.Second)
	}
	r.exec("UPDATE payloads SET data = x'0102' WHERE id = 2")
	r.pass(time.Minute)
	if wantSamples(t, r.Reader, append(r.sent[:10:10], r.sent[20:]...)); r.damagedBlocks() != 1 {
		t.Errorf("health: %+v", r.Health())
	}
}

func TestARuinedFileIsSetAsideOnce(t *testing.T) {
	r := newRig(t, 2, 1)
	r.pass(time.Second)
	ruin := func(file []byte) { clear(file[:200]) }
	r.spoil(ruin)
	if r.Fault() == "" {
		t.Error("no fault")
	}
	r.sent = nil
	r.record()
	r.attempt(r.tick)
	wantSamples(t, r.Reader, r.sent)
	first, err := os.ReadFile(r.path + ".damaged")
	if h := r.Health(); err != nil || !h.OK || !strings.Contains(h.Detail, "history.db.damaged") {
		t.Errorf("health: %+v, %v", h, err)
	}
	r.spoil(ruin)
	r.attempt(r.tick)
	if second, _ := os.ReadFile(r.path + ".damaged"); !bytes.Equal(first, second) || !strings.Contains(r.Fault(), "history.db.damaged") {
		t.Errorf("the second time, the fault is %q", r.Fault())
	}
}

// contents leaves out the index of the log, which every reader writes to.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, "history", "*"))
	files := map[string]string{}
	for _, path := range paths {
		if data, _ := os.ReadFile(path); !strings.HasSuffix(path, "-shm") {
			files[filepath.Base(path)] = string(data)
		}
	}
	return files
}

func wantRefusal(t *testing.T, dir, words string) {
	t.Helper()
	before := contents(t, dir)
	if _, err := Open(dir, DefaultSettings(), nil); err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("Open: %v; want %q", err, words)
	}
	if !maps.Equal(before, contents(t, dir)) {
		t.Error("the refusal changed the folder")
	}
}

func TestRefusals(t *testing.T) {
	t.Run("a second controller", func(t *testing.T) {
		r := newRig(t, 2, 1)
		r.pass(time.Second)
		wantRefusal(t, r.dataDir, "another controller is using")
		r.pass(time.Second)
		wantSamples(t, r.Reader, r.sent)
	})
	for change, words := range map[string]string{"user_version = 3": "has format 3", "application_id = 5": "another program's"} {
		t.Run(change, func(t *testing.T) {
			r := newRig(t, 2, 1)
			r.exec("PRAGMA " + change)
			// A copy of the open files is what a crash leaves: the change is in the log only.
			crashed := t.TempDir()
			r.must(os.CopyFS(crashed, os.DirFS(r.dataDir)))
			r.must(r.release())
			for _, dir := range []string{r.dataDir, crashed} {
				wantRefusal(t, dir, words)
				if _, err := OpenReadOnly(dir); err == nil || !strings.Contains(err.Error(), words) {
					t.Errorf("OpenReadOnly: %v", err)
				}
			}
		})
	}
	t.Run("a file for a folder", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, nil, 0o600); err != nil {
			t.Fatal(err)
		}
		wantRefusal(t, path, "cannot use the data folder")
	})
}

func TestAPanicInTheWriterIsReportedAndRecordingGoesOn(t *testing.T) {
	store, err := Open(t.TempDir(), DefaultSettings(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	recorder, f := store.Recorder("rack1"), newFeed(4, 2)
	store.locked(func() { recorder.queue.samples = []*rack.Snapshot{nil} })
	if err := recorder.Flush(t.Context()); err == nil {
		t.Error("what was lost counts as flushed")
	}
	recorder.Record(f.next())
	if err := recorder.Flush(t.Context()); err != nil || len(scanAll(t, store.Reader, "rack1", Cursor{})) != 1 {
		t.Errorf("recording has not gone on: %v", err)
	}
	if h := store.Health(); h.OK || !h.Panicked || !strings.Contains(h.Detail, "nil pointer") {
		t.Errorf("the health is %+v", h)
	}
}
