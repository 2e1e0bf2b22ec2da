package fleet

import (
	"context"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/snappy"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/store/history"
)

// epoch is 2026-01-02 03:04:05 UTC, in ms.
const epoch = 1767323045000

// recording is the history of a rack of two cells, whose current in amperes is the number of the sample.
type recording []history.Sample

// recordings guards every recording, since a test may add to one while the sender scans it.
var recordings sync.Mutex

// add records count samples, 100 ms apart, from some time after the epoch.
func (r *recording) add(run int64, from time.Duration, count int) {
	recordings.Lock()
	defer recordings.Unlock()
	for i := range count {
		*r = append(*r, history.Sample{
			Cursor: history.Cursor{Run: run, TimeMS: epoch + from.Milliseconds() + 100*int64(i)}, State: rack.Connected,
			Current: rack.Some(rack.Current(len(*r)) * rack.Ampere),
			Cells:   []rack.Maybe[rack.Voltage]{rack.Some(3300 * rack.Millivolt), rack.Some(3400 * rack.Millivolt)},
		})
	}
}

func (r *recording) Scan(_ context.Context, _ string, after history.Cursor) iter.Seq2[*history.Sample, error] {
	return func(yield func(*history.Sample, error) bool) {
		recordings.Lock()
		samples := *r
		recordings.Unlock()
		for _, s := range samples {
			if c := s.Cursor; (c.Run > after.Run || c.Run == after.Run && c.TimeMS > after.TimeMS) && !yield(&s, nil) {
				return
			}
		}
	}
}

// fixture is a sender and a store that meet in memory, for use in virtual time.
type fixture struct {
	t *testing.T
	recording
	settings Settings
	dir      string
	rack     *servetest.Rack
	// shutdownTimeout is 0 unless the test sets it, so a run ends as a killed one does.
	shutdownTimeout time.Duration
	log             servetest.Buffer
	// reply decides what the store answers; nil is 204. Status 0 is a dead connection.
	reply func(r *http.Request, body []byte) (status int, text string)
	// requests holds the bodies other than empty ones, and taken each accepted series' "ms=value".
	requests [][]byte
	taken    map[string][]string
}

func inBubble(t *testing.T, test func(*fixture)) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, settings: DefaultSettings(), dir: dir, rack: servetest.NewRack("rack1"), taken: map[string][]string{}}
		f.settings.URL, f.settings.Labels = "http://127.0.0.1/api/v1/write", map[string]string{"instance": "bms1", "Site": "north"}
		test(f)
	})
}

func (f *fixture) sender() (*Sender, error) {
	log := slog.New(slog.NewTextHandler(&f.log, nil))
	s, err := New(Options{f.settings, []rack.Handle{f.rack}, &f.recording, f.dir, "v1", log})
	if err == nil {
		s.client.Transport, s.shutdownTimeout = f, f.shutdownTimeout
	}
	return s, err
}

// run runs a new sender for a time, and returns its health at the end.
func (f *fixture) run(d time.Duration) rack.Health {
	f.t.Helper()
	s, err := f.sender()
	if err != nil {
		f.t.Fatal(err)
	}
	defer servetest.Run(f.t, s.Run)()
	time.Sleep(d)
	synctest.Wait()
	return s.Health()
}

func (f *fixture) RoundTrip(r *http.Request) (*http.Response, error) {
	packed, _ := io.ReadAll(r.Body)
	body, err := snappy.DecodeStrict(nil, packed)
	if err != nil {
		f.t.Errorf("the body is not snappy: %v", err)
	}
	if len(body) > 0 {
		f.requests = append(f.requests, body)
	}
	status, text := http.StatusNoContent, ""
	if f.reply != nil {
		status, text = f.reply(r, body)
	}
	if status == 0 {
		return nil, io.ErrUnexpectedEOF
	}
	if status == http.StatusNoContent {
		f.take(body)
	}
	header := http.Header{"Location": {"/login"}}
	if status == http.StatusTooManyRequests {
		header.Set("Retry-After", text)
	}
	return &http.Response{StatusCode: status, Header: header, Body: io.NopCloser(strings.NewReader(text))}, nil
}

// fields returns the contents of a message's length-delimited fields with a number.
func fields(message []byte, want protowire.Number) (found [][]byte) {
	for len(message) > 0 {
		number, _, n := protowire.ConsumeTag(message)
		value, m := protowire.ConsumeBytes(message[n:])
		if message = message[n+m:]; number == want {
			found = append(found, value)
		}
	}
	return found
}

func (f *fixture) take(request []byte) {
	for _, timeSeries := range fields(request, 1) {
		var labels []string
		for _, label := range fields(timeSeries, 1) {
			labels = append(labels, fmt.Sprintf("%s=%s", fields(label, 1)[0], fields(label, 2)[0]))
		}
		if !slices.IsSorted(labels) {
			f.t.Errorf("labels out of order: %v", labels)
		}
		name := strings.NewReplacer("Site=north __name__=rackbms_", "", " instance=bms1 job=rackbms rack=rack1", "").Replace(strings.Join(labels, " "))
		for _, sample := range fields(timeSeries, 2) {
			bits, _ := protowire.ConsumeFixed64(sample[1:])
			ms, _ := protowire.ConsumeVarint(sample[10:])
			value := fmt.Sprint(math.Float64frombits(bits))
			if bits == 0x7ff0000000000002 {
				value = "stale"
			}
			f.taken[name] = append(f.taken[name], fmt.Sprintf("%d=%s", int64(ms)-epoch, value))
		}
	}
}

func (f *fixture) expect(name, want string) {
	f.t.Helper()
	if got := strings.Join(f.taken[name], " "); got != want {
		f.t.Errorf("%s is %.300s\nwant %.300s", name, got, want)
	}
}

// expectSeconds wants the current of each second from first to last, once and in order.
func (f *fixture) expectSeconds(first, last int) {
	f.t.Helper()
	var want []string
	for s := first; s <= last; s++ {
		want = append(want, fmt.Sprintf("%d=%d", 1000*s, 10*s))
	}
	f.expect("rack_current_amperes", strings.Join(want, " "))
}

func (f *fixture) expectHealth(h rack.Health, ok bool, detail string) {
	f.t.Helper()
	if h.OK != ok || !strings.Contains(h.Detail, detail) {
		f.t.Errorf("health is %+v, want %v and %q", h, ok, detail)
	}
}
