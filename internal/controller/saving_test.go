package controller_test

import (
	"context"
	"io/fs"
	"reflect"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/controller"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// saveTimes is a store that notes in which seconds each file is saved.
type saveTimes struct {
	loop    *clock.Loop
	seconds map[string][]int
}

func (*saveTimes) Load(string) ([]byte, error) { return nil, fs.ErrNotExist }
func (*saveTimes) Flush(context.Context) error { return nil }

func (s *saveTimes) Save(name string, _ func() ([]byte, error)) {
	s.seconds[name] = append(s.seconds[name], int(time.Duration(s.loop.Now())/time.Second))
}

func TestALeadMovesARacksSavesAndKeepsTheirPeriod(t *testing.T) {
	for lead, want := range map[float64][]int{0: {60, 120}, 0.25: {45, 105}} {
		loop := clock.NewVirtual()
		store := &saveTimes{loop, map[string][]int{}}
		control(t, bench(t, loop, "bmus = 1"), controller.Options{Store: store, SaveLead: lead})
		loop.RunFor(121 * time.Second)
		loop.Close()
		for _, file := range []string{"charge.json", controller.LifetimeFile} {
			if got := store.seconds[file]; !reflect.DeepEqual(got, want) {
				t.Errorf("with a lead of %v, %s is saved at %v s, want %v", lead, file, got, want)
			}
		}
	}
}
