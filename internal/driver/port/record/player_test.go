package record

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

func newPlayer(t *testing.T, text string) (*clock.Loop, *Player) {
	r, err := NewReader(strings.NewReader(text))
	must(t, err)
	loop := clock.NewVirtual()
	t.Cleanup(loop.Close)
	return loop, NewPlayer(loop, r)
}

func TestAHostIsToldAgainWhatItWasTold(t *testing.T) {
	_, want := recordFixture(t)
	loop, p := newPlayer(t, fixture(t))
	var got []any
	note := ""
	p.OnNote("command", func(text string) { note = fmt.Sprint(text, " at ", loop.Now()) })
	open := p.Opener("link")
	loop.Go(func() { got = converse(loop, open, open, func() {}) })
	result, err := p.Run(t.Context())
	if err != nil || result != (Result{Played: 2 * time.Second}) || fmt.Sprint(got) != fmt.Sprint(want) || note != "reset at 152.87ms" {
		t.Errorf("%+v, %v, %q\n got %q\nwant %q", result, err, note, got, want)
	}
}

// ask replays lines to a host that sends a request every 100 ms, and waits 20 ms for each reply.
func ask(t *testing.T, lines string, requests ...byte) (replies []string, result Result, err error) {
	loop, p := newPlayer(t, header+"0 a open {}\n"+lines)
	open := p.Opener("a")
	loop.Go(func() {
		line, _ := open()
		for i, q := range requests {
			loop.SleepUntil(rack.Instant(time.Duration(i+1) * 100 * time.Millisecond))
			_ = line.Write([]byte{q})
			buf := make([]byte, 8)
			n, _ := line.Read(buf, loop.Now().Add(20*time.Millisecond))
			replies = append(replies, fmt.Sprintf("%X@%v", buf[:n], loop.Now()))
		}
	})
	result, err = p.Run(t.Context())
	return replies, result, err
}

const three = "0.1 a tx 01\n0.11 a rx A1\n0.2 a tx 02\n0.21 a rx A2\n0.3 a tx 03\n0.31 a rx A3\n"

func TestALateMachineIsLateAgain(t *testing.T) {
	got, result, err := ask(t, "0.15 a tx 01\n0.16 a rx A1\n0.2004 a tx 02\n0.2209 a quiet\n0.3 a tx 03\n0.31 a rx A3\n", 1, 2, 3)
	if want := []string{"A1@160ms", "@220.9ms", "A3@310ms"}; !slices.Equal(got, want) || result.Differences > 0 || err != nil {
		t.Errorf("got %v, %+v, %v", got, result, err)
	}
}

func TestAReplyNeverAnswersAnotherRequest(t *testing.T) {
	got, result, _ := ask(t, three, 1, 9, 3)
	if want := []string{"A1@110ms", "@220ms", "A3@310ms"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if want := "the host did tx 09 in place of: 0.200000000 a tx 02"; result.First != want || result.FirstAt != 200*time.Millisecond || result.Differences != 2 {
		t.Errorf("got %+v", result)
	}
}

func TestAHostThatStopsIsReported(t *testing.T) {
	_, result, _ := ask(t, three+"60 a close\n", 1)
	if result.Differences != 2 || result.First != "the host left out: 0.200000000 a tx 02" || result.Played != time.Minute {
		t.Errorf("got %+v", result)
	}
}

func TestAReplayRunsUpToACutAGapOrDamage(t *testing.T) {
	for end, words := range map[string]string{
		"0.4 a t": "", "0.4 a gap 7\n0.5 a rx 00\n": "ends at 400ms, where 7 records", "?\n": "line 9",
		"2000000000 a rx 00\n": "line 9: the time jumps by",
	} {
		got, result, err := ask(t, three+end, 1, 2, 3)
		if len(got) != 3 || got[2] != "A3@310ms" || result.Cut != (words == "") || (err == nil) != (words == "") {
			t.Errorf("%q: got %v, %+v, %v", end, got, result, err)
		}
		if words != "" {
			wantWords(t, err, words)
		}
	}
}

func TestAMissingPortIsNamed(t *testing.T) {
	_, p := newPlayer(t, fixture(t))
	p.Opener("rack2/link")
	_, err := p.Run(t.Context())
	wantWords(t, err, "no port rack2/link, only [command, link, rack1/sensor]")
}
