package radio_test

import (
	"slices"
	"testing"
	"time"

	"github.com/rackbms/rackbms/internal/sim/emulator/radio"
	"github.com/rackbms/rackbms/unpi"
	"github.com/rackbms/rackbms/wbms"
)

func TestSelectiveJoinNumbersNodesByAddress(t *testing.T) {
	run(t, 4, radio.Config{}, func(r *rig) {
		if got := r.answering(); got != nil {
			t.Errorf("%v answer before bring-up", got)
		}
		r.bringUp(network(3), r.MAC(4), r.MAC(1), r.MAC(2))
		if r.call(wbms.NetworkState, nil)["formed"] != 0 {
			t.Error("the network forms in no time")
		}
		r.loop.Sleep(time.Second)
		if got := r.answering(); !slices.Equal(got, []int{4, 1, 2}) || r.boards[2].wakes != 0 || r.boards[3].wakes != 1 {
			t.Errorf("%v answer", got)
		}
		if _, err := r.try(wbms.JoinOpen, nil); err == nil {
			t.Error("a running network takes a command of bring-up")
		}
	})
}

func TestOpenJoinNumbersNodesAsTheyCome(t *testing.T) {
	run(t, 8, radio.Config{}, func(r *rig) {
		r.bringUp(network(8))
		r.loop.Sleep(time.Second)
		if got := r.answering(); len(got) != 8 || slices.IsSorted(got) {
			t.Errorf("%v answer", got)
		}
	})
}

func TestPartialNetwork(t *testing.T) {
	run(t, 3, radio.Config{}, func(r *rig) {
		n := network(3)
		for fewest, want := range [][]int{nil, {1, 3}} {
			n.MinNodes = 2 * fewest
			r.bringUp(n, r.MAC(1), 0xBAD, r.MAC(3))
			r.loop.Sleep(time.Second)
			state := r.call(wbms.NetworkState, nil)
			if got := r.answering(); !slices.Equal(got, want) || state["joined_mask"] != 0b101 || state["formed"] != uint64(fewest) {
				t.Errorf("min_nodes %d: %v answer, %v", n.MinNodes, got, state)
			}
		}
	})
}

func TestBringUpWithAUsersCommandSet(t *testing.T) {
	set, err := wbms.ParseCommandSet("mine.toml", []byte(`version = 1
command.reset = {opcode = 1, wait = "30ms"}
command.set-mode = {opcode = 2}
command.set-network = {opcode = 3, request = ["nodes:u8"], reply = []}
command.join-selective = {opcode = 4}
command.add-node = {opcode = 5, each = ["mac:u64be"], reply = ["status:u8"], ok = 1}
command.start = {opcode = 6}`))
	if err != nil {
		t.Fatal(err)
	}
	run(t, 2, radio.Config{Commands: set}, func(r *rig) {
		r.bringUp(network(2), r.MAC(2), r.MAC(1))
		r.loop.Sleep(time.Second)
		if got := r.answering(); !slices.Equal(got, []int{2, 1}) {
			t.Errorf("%v answer", got)
		}
	})
}

func TestRefusals(t *testing.T) {
	run(t, 2, radio.Config{}, func(r *rig) {
		tooFew := network(2)
		tooFew.Deny = 1<<23 - 1
		for c, values := range map[wbms.Command]wbms.Fields{
			wbms.SetNetwork: tooFew.Fields(), wbms.KeepAlive: nil,
			wbms.NodeStatistics: wbms.NodeFields(3), wbms.AddNode: {"node": 0, "mac": 1},
		} {
			if _, err := r.try(c, values); err == nil {
				t.Errorf("%s is taken", c)
			}
		}
	})
}

func TestResetEndsInALoneZero(t *testing.T) {
	run(t, 1, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.answering()
		r.call(wbms.Reset, nil)
		if n, _ := r.port.Read(r.in[:], 0); n != 1 || r.in[0] != 0 || r.Stats().TxSuccess != 0 || r.answering() != nil {
			t.Errorf("% X", r.in[:n])
		}
	})
}

func TestLostNodeLeavesAndComesBack(t *testing.T) {
	run(t, 3, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.SetNodeLost(2, true)
		if got := r.answering(); !slices.Equal(got, []int{1, 3}) {
			t.Errorf("%v answer", got)
		}
		r.loop.Sleep(time.Second)
		r.answering()
		main, node := r.call(wbms.MainStatistics, nil), r.call(wbms.NodeStatistics, wbms.NodeFields(2))
		if main["tx_success"] != 2 || main["tx_actual"] != 5 || node["missed"] != 2 || node["retries"] != 3 {
			t.Error(main, node)
		}
		if rate, _ := r.call(wbms.PacketErrorRate, wbms.NodeFields(2)).Float("rate"); rate != 1 {
			t.Errorf("its packet error rate is %v", rate)
		}
		r.SetNodeLost(2, false)
		r.loop.Sleep(time.Second)
		if got := r.answering(); !slices.Equal(got, []int{1, 2, 3}) || r.boards[1].wakes != 1 {
			t.Errorf("%v answer", got)
		}
	})
}

func TestKeepAlive(t *testing.T) {
	run(t, 8, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.SetNodeLost(8, true)
		r.call(wbms.KeepAlive, nil)
		r.loop.Sleep(2 * superframe)
		first, last := r.boards[0], r.boards[7]
		if !r.KeepAlive() || r.answering() != nil || first.shutDowns != 1 || last.shutDowns != 0 {
			t.Fatalf("%+v, %+v", first, last)
		}
		r.SetNodeLost(8, false)
		r.call(wbms.Resume, nil)
		if r.call(wbms.NetworkState, nil)["keep_alive"] != 1 || last.shutDowns != 1 {
			t.Error("the nodes hear of it before their next contact")
		}
		r.loop.Sleep(17 * superframe)
		// The mode began with superframe 1.
		if r.KeepAlive() || len(r.answering()) != 8 || first.wakes != 2 || time.Duration(first.wokeAt) != 18*superframe {
			t.Errorf("%+v", first)
		}
	})
}

func TestTruncatedCommandSwallowsTheNext(t *testing.T) {
	run(t, 1, radio.Config{}, func(r *rig) {
		r.StartRunning()
		r.must(r.port.Write(wbms.AppendRaw(nil, 1, poll)[:8]))
		r.loop.Sleep(time.Minute)
		if r.answering() != nil || r.answering() == nil || r.Stats().BadFrames != 1 {
			t.Errorf("%+v", r.Stats())
		}
	})
}

func FuzzHostBytes(f *testing.F) {
	steps, _ := wbms.EmulatorCommands().BringUp(network(2), []wbms.MAC{1, 2})
	for _, step := range steps {
		f.Add(step.Frame[:len(step.Frame)-2], step.Frame[3], step.Frame[4], step.Frame[5:len(step.Frame)-1])
	}
	f.Add([]byte{0xFE, 0x00, 0x02}, byte(0x5A), byte(0x0A), []byte{1, 0xC0})
	f.Fuzz(func(t *testing.T, garbage []byte, kind, opcode byte, payload []byte) {
		run(t, 2, radio.Config{}, func(r *rig) {
			r.StartRunning()
			r.must(r.port.Write(unpi.Frame{
				Type: unpi.Type(kind), Opcode: opcode, Payload: payload[:min(600, len(payload))],
			}.Append(nil)))
			r.must(r.port.Write(garbage[:min(4096, len(garbage))]))
			r.must(r.port.Write(make([]byte, 516)))
			for _, ok := r.next(r.loop.Now().Add(time.Second)); ok; {
				_, ok = r.next(r.loop.Now().Add(time.Second))
			}
			r.bringUp(network(2), r.MAC(1), r.MAC(2))
			r.loop.Sleep(time.Second)
			if got := r.answering(); len(got) != 2 {
				t.Errorf("%v answer", got)
			}
		})
	})
}
