package wireless

import (
	"errors"
	"slices"
	"time"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
	"github.com/rackbms/rackbms/wbms"
)

// Settings describes the main node and its network.
type Settings struct {
	Baud         int           `toml:"baud" help:"The rate of the main node's UART."`
	Commands     string        `toml:"commands" help:"A command-set file filled in from TI's SDK guide; without one, start the network by other means."`
	MACs         []wbms.MAC    `toml:"macs" help:"Each BMU's address, from the negative end; with these and the commands, the controller starts the network."`
	OpenJoin     bool          `toml:"open_join" help:"Start the network without addresses; BMUs are then numbered in the order in which they happen to join."`
	JoinTimeout  time.Duration `toml:"join_timeout" help:"How long the nodes may take to join."`
	ReplyBase    int           `toml:"reply_node_base" help:"The number that node 1 has in replies, 0 or 1."`
	Tick         time.Duration `toml:"tick" help:"The length of a node's tick, which TI gives as both 10us and 15.5us."`
	Single       bool          `toml:"single_command" help:"Send one monitor command in each host frame, for a main node that takes no more; polls are then three times as slow."`
	Latency      time.Duration `toml:"latency" help:"The most that the port and this machine add to a reply's delay."`
	Fit          bool          `toml:"fit_slots" help:"Lengthen the two slots where a poll's replies do not fit them; with false, such a poll takes several superframes."`
	EmptyReplies bool          `toml:"empty_replies" help:"A node answers even when its monitors do not, so a silent one is out of reach; with false, its monitors are addressed again at once."`
	UnlistedWait int           `toml:"unlisted_wait" help:"For how many superframes after starting the network to let a board that is not in the settings ask to join; 0 does not look."`
	wbms.Network

	// Files may be nil. Racks that share it read a command set once.
	Files *tomlfile.Files
}

// DefaultSettings returns those of TI's test.
func DefaultSettings() Settings {
	return Settings{
		Baud: wbms.Baud, JoinTimeout: 10 * time.Second, Tick: wbms.ShortTick, Latency: 10 * time.Millisecond,
		Fit: true, EmptyReplies: true, UnlistedWait: 30, Network: wbms.DefaultNetwork(),
	}
}

// Validate names the first setting that is wrong. Nodes must have been set.
func (s Settings) Validate() error {
	sorted := slices.Sorted(slices.Values(s.MACs))
	switch {
	case s.Baud < 9600:
		return rack.BadSetting("baud", "%d is too slow; TI's main node uses %d", s.Baud, wbms.Baud)
	case len(s.MACs) > 0 && len(s.MACs) != s.Nodes:
		return rack.BadSetting("macs", "there are %d addresses for %d BMUs; give one for each", len(s.MACs), s.Nodes)
	case len(slices.Compact(sorted)) != len(s.MACs):
		return rack.BadSetting("macs", "an address is given twice; each BMU has its own")
	case len(s.MACs) > 0 && s.OpenJoin:
		return rack.BadSetting("open_join", "it contradicts macs; leave one of them out")
	case s.ReplyBase != 0 && s.ReplyBase != 1:
		return rack.BadSetting("reply_node_base", "it must be 0 or 1, not %d", s.ReplyBase)
	case s.Tick <= 0 || s.Tick > time.Millisecond:
		return rack.BadSetting("tick", "%v is out of range; write \"10us\" or \"15.5us\"", s.Tick)
	case s.JoinTimeout < time.Second:
		return rack.BadSetting("join_timeout", "%v is too short; allow at least 1s", s.JoinTimeout)
	case s.Latency < 0 || s.Latency > 200*time.Millisecond:
		return rack.BadSetting("latency", "%v is out of range; write a time from 0s to 200ms", s.Latency)
	case s.UnlistedWait < 0 || s.UnlistedWait > 1000:
		return rack.BadSetting("unlisted_wait", "%d is out of range; write 0 to 1000 superframes", s.UnlistedWait)
	}
	return s.Network.Validate()
}

// Starts reports whether the controller is to start the network, and not attach to a running one.
func (s Settings) Starts() bool { return len(s.MACs) > 0 || s.OpenJoin }

// CommandSet returns the commands that may be sent. The project's placeholders are for the emulator alone.
func (s Settings) CommandSet(emulator bool) (*wbms.CommandSet, error) {
	set := wbms.PublicCommands()
	switch {
	case s.Commands != "":
		loaded, err := tomlfile.Once(s.Files, s.Commands, wbms.LoadCommandSet)
		if err != nil {
			return nil, rack.BadSetting("commands", "%v", err)
		}
		set = loaded
	case emulator:
		set = wbms.EmulatorCommands()
	}
	switch {
	case set.HasPlaceholders() && !emulator:
		return nil, rack.BadSetting("commands", "the file holds placeholder opcodes, which must never reach real hardware; "+
			"fill in TI's, or set emulator = true")
	case s.Starts() && !set.CanBringUp(len(s.MACs) > 0):
		return nil, rack.BadSetting("commands", "starting the network needs commands that TI has not published; name a command-set "+
			"file here, or leave out macs and open_join to attach to a running network")
	}
	return set, nil
}

var errNoKeepAlive = errors.New("the command set lacks keep-alive and resume; add them to the file that wireless.commands names")

// FitSlots lengthens the slots until a poll's replies fit one superframe, or as far as a radio frame allows.
func FitSlots(n wbms.Network, monitors int, poll []link.Op) wbms.Network {
	const longestReply = 251
	var x wbms.Exchange
	for _, op := range poll {
		x.Request += bq.Frame{Kind: bq.BroadcastWrite, Data: op.Data}.Len() + 1
		x.Reply += replySize(op, monitors)
	}
	x.Reply = min(x.Reply, longestReply)
	n.UplinkSlot = max(n.UplinkSlot, wbms.SmallestUplink(x.Reply))
	// While cells are balanced, a poll also pauses them and pads the wait.
	x.Request += 70
	n.DownlinkSlot = max(n.DownlinkSlot, n.SmallestDownlink(x))
	return n
}

func replySize(op link.Op, monitors int) int {
	switch {
	case !op.IsRead():
		return 0
	case op.Monitor != 0:
		monitors = 1
	}
	return monitors * (op.Count + bq.ResponseOverhead)
}
