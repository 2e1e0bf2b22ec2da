package controller

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rackbms/rackbms/internal/control/bank"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/clock"
)

// BankRack is a rack as its bank sees it. It was started with Options.InBank.
type BankRack interface {
	rack.Handle
	// Order must not block.
	Order(rack.BankOrder)
	// ClosingWindow is how far from a live bus's voltage it closes.
	ClosingWindow() rack.Voltage
}

// BankOptions is what a Bank needs beside its settings and racks. All are optional.
type BankOptions struct {
	Log *slog.Logger
	// Journal is given the bank's own figures, as those of a rack that has no cells.
	Journal Journal
	// OnSnapshot is called on the loop with every snapshot.
	OnSnapshot func(*rack.BankSnapshot)
	// Stall is how old, in real time, a snapshot may be before the loop counts as stopped. With 0 it never does.
	Stall time.Duration
}

// Bank is the loop that joins a bank's decisions to its racks. It reads their snapshots and leaves them orders,
// so none of them ever waits for it. Its rack.BankHandle methods are for any goroutine.
type Bank struct {
	loop    *clock.Loop
	name    string
	options BankOptions
	log     *slog.Logger
	racks   []BankRack
	bank    *bank.Bank

	// seen is refilled at each step. sent holds each rack's last order.
	seen       []*rack.Snapshot
	sent       []sentOrder
	recordedAt rack.Instant

	latest atomic.Pointer[publishedBank]
	halted atomic.Bool
}

type sentOrder struct {
	rack.BankOrder
	at rack.Instant
}

type publishedBank struct {
	*rack.BankSnapshot
	realTime time.Time
}

// NewBank starts a bank on a loop, which has yet to run. The settings must be valid, and the racks in their order.
func NewBank(loop *clock.Loop, s bank.Settings, racks []BankRack, o BankOptions) *Bank {
	b := &Bank{
		loop: loop, name: s.Name, options: o, log: slog.New(slog.DiscardHandler), racks: racks,
		seen: make([]*rack.Snapshot, len(racks)), sent: make([]sentOrder, len(racks)),
	}
	if o.Log != nil {
		b.log = o.Log.With("bank", s.Name)
	}
	windows := make([]rack.Voltage, len(racks))
	for i, r := range racks {
		windows[i] = r.ClosingWindow()
	}
	b.bank = bank.New(s, windows)
	b.step(loop.Now())
	loop.Every(bank.Period, b.step)
	return b
}

func (b *Bank) step(due rack.Instant) {
	for i, r := range b.racks {
		b.seen[i] = r.Snapshot()
	}
	s := b.bank.Step(b.loop.Now(), b.loop.Wall(), b.seen)
	for i := range b.racks {
		b.send(i, b.bank.Order(i))
	}
	published := &publishedBank{BankSnapshot: s}
	if b.options.Stall > 0 {
		published.realTime = time.Now()
	}
	if before := b.latest.Swap(published); before != nil {
		b.logChanges(before.BankSnapshot, s)
	}
	if b.options.OnSnapshot != nil {
		b.options.OnSnapshot(s)
	}
	if b.options.Journal != nil && due.Sub(b.recordedAt) >= rack.SnapshotPeriod {
		b.recordedAt = due
		b.options.Journal.Record(forHistory(s))
	}
}

// send passes an order on if it is new, or has to be renewed.
func (b *Bank) send(i int, order rack.BankOrder) {
	last, now := &b.sent[i], b.loop.Now()
	if order != last.BankOrder || now.Sub(last.at) >= rack.OrderLife/2 {
		*last = sentOrder{order, now}
		b.racks[i].Order(order)
	}
}

func (b *Bank) logChanges(before, now *rack.BankSnapshot) {
	for i := range now.Members {
		switch m := &now.Members[i]; {
		case m.Out == before.Members[i].Out:
		case m.Connected():
			b.log.Info("a rack has joined", "rack", m.Rack.Name, "connected", now.Connected)
		case before.Members[i].Connected() || m.Out == rack.OutVoltage:
			b.log.Info("a rack is out", "rack", m.Rack.Name, "why", m.Detail, "connected", now.Connected)
		}
	}
}

// forHistory returns a bank's figures as those of a rack that has no cells.
func forHistory(s *rack.BankSnapshot) *rack.Snapshot {
	return &rack.Snapshot{
		Name: s.Name, Emulated: s.Emulated, Rating: s.Rating, At: s.At, Wall: s.Wall, State: s.State,
		Voltage: s.Voltage, Bus: s.Bus, Current: s.Current, Limits: s.Limits, Estimate: s.Estimate, Extremes: s.Extremes.Extremes,
	}
}

// Run runs the bank's loop until ctx ends. From then on, or from a panic, its limits are zero.
func (b *Bank) Run(ctx context.Context) error {
	defer b.loop.Close()
	defer b.halted.Store(true)
	b.loop.Run(ctx)
	return nil
}

func (b *Bank) stopped(last *publishedBank) bool {
	return b.halted.Load() || b.options.Stall > 0 && time.Since(last.realTime) > b.options.Stall
}

// Health says whether the loop runs.
func (b *Bank) Health() rack.Health {
	last := b.latest.Load()
	h := rack.Health{Part: "bank " + b.name, OK: !b.stopped(last), Detail: "its loop has stopped, so its limits are zero"}
	if h.OK {
		h.Detail = fmt.Sprintf("%d of %d racks are connected", last.Connected, len(b.racks))
	}
	return h
}

// Name implements rack.BankHandle.
func (b *Bank) Name() string { return b.name }

// Racks implements rack.BankHandle.
func (b *Bank) Racks() []rack.Handle {
	handles := make([]rack.Handle, len(b.racks))
	for i, r := range b.racks {
		handles[i] = r
	}
	return handles
}

// Snapshot implements rack.BankHandle.
func (b *Bank) Snapshot() *rack.BankSnapshot {
	last := b.latest.Load()
	if !b.stopped(last) {
		return last.BankSnapshot
	}
	racks := make([]*rack.Snapshot, len(b.racks))
	for i, r := range b.racks {
		racks[i] = r.Snapshot()
	}
	return bank.Stopped(last.BankSnapshot, racks)
}

// SetFault implements rack.BankHandle.
func (b *Bank) SetFault(code rack.Code, detail string) {
	for _, r := range b.racks {
		r.SetFault(code, detail)
	}
}

// Command implements rack.BankHandle. Each rack journals the command, and stores a disconnect, as its own.
func (b *Bank) Command(ctx context.Context, c rack.Command, source string) error {
	if !slices.Contains(rack.BankCommands(), c) {
		return &rack.RefusedError{Command: c, Reason: "a bank takes only connect and disconnect; send this to one of its racks"}
	}
	errs := make([]error, len(b.racks))
	var sending sync.WaitGroup
	for i, r := range b.racks {
		sending.Go(func() { errs[i] = r.Command(ctx, c, source) })
	}
	sending.Wait()
	return b.outcome(c, errs)
}

// outcome joins the racks' answers. One rack is enough for a connect, but a disconnect has to reach them all.
func (b *Bank) outcome(c rack.Command, errs []error) error {
	var accepted, unknown int
	var refusals, failures []string
	for i, err := range errs {
		refusal, refused := errors.AsType[*rack.RefusedError](err)
		switch {
		case err == nil:
			accepted++
		case refused:
			refusals = append(refusals, b.racks[i].Name()+": "+refusal.Reason)
		default:
			failures = append(failures, b.racks[i].Name()+": "+err.Error())
			if !errors.As(err, new(*rack.DroppedError)) {
				unknown++
			}
		}
	}
	switch {
	case accepted > 0 && (c == rack.Connect || failures == nil):
		return nil
	case failures == nil:
		return &rack.RefusedError{Command: c, Reason: "no rack accepts it. " + firstReasons(refusals)}
	case accepted+unknown == 0:
		return &rack.DroppedError{Why: errors.New(firstReasons(append(failures, refusals...)))}
	}
	return fmt.Errorf("%d of %d racks carried it out. %s", accepted, len(errs), firstReasons(failures))
}

func firstReasons(reasons []string) string {
	const most = 4
	return strings.Join(reasons[:min(most, len(reasons))], ". ")
}
