package wbms

import (
	"fmt"
	"math/bits"
	"regexp"
	"strconv"
	"strings"
)

const (
	// Channels is the number of radio channels. They count from 0.
	Channels = 37
	// MinChannels is the fewest that must stay in use.
	MinChannels = 15

	allChannels = 1<<Channels - 1
)

// Frequency returns a channel's centre in MHz.
func Frequency(channel int) int {
	if channel <= 10 {
		return 2404 + 2*channel
	}
	return 2406 + 2*channel
}

// DenyList is the set of channels that the network does not hop to: bit n
// stands for channel n. The zero value denies none.
//
// As text it is a list of channels, ranges and Wi-Fi channels, such as
// "wifi6, 33-36", or "none".
type DenyList uint64

// DenyWiFi returns the channels whose centres lie within a 20 MHz Wi-Fi channel.
func DenyWiFi(wifi int) (DenyList, error) {
	if wifi < 1 || wifi > 14 {
		return 0, fmt.Errorf("there is no Wi-Fi channel %d at 2.4 GHz; write 1 to 14", wifi)
	}
	centre := 2407 + 5*wifi
	if wifi == 14 {
		centre = 2484
	}
	var d DenyList
	for c := range Channels {
		if off := Frequency(c) - centre; off > -10 && off < 10 {
			d |= 1 << c
		}
	}
	return d, nil
}

// DenyListOfMask is the inverse of Mask. It ignores the three spare bits.
func DenyListOfMask(mask uint64) DenyList { return DenyList(^mask & allChannels) }

// Mask returns TI's DenyList field, taking a set bit to mean a usable channel.
func (d DenyList) Mask() uint64 { return ^uint64(d) & allChannels }

// Has reports whether a channel is denied.
func (d DenyList) Has(channel int) bool { return channel >= 0 && d>>channel&1 != 0 }

// Usable returns the number of channels that stay in use.
func (d DenyList) Usable() int { return bits.OnesCount64(d.Mask()) }

// WiFi returns the Wi-Fi channels that the network stays clear of.
func (d DenyList) WiFi() []int {
	var avoided []int
	for wifi := 1; wifi <= 14; wifi++ {
		if covered, _ := DenyWiFi(wifi); d&covered == covered {
			avoided = append(avoided, wifi)
		}
	}
	return avoided
}

// Hops returns the usable channels in the order in which superframes take
// them: that of TI's packet sniffer, less the denied ones.
func (d DenyList) Hops() []int {
	var hops []int
	for k := range Channels {
		if c := (20 + 19*k) % Channels; !d.Has(c) {
			hops = append(hops, c)
		}
	}
	return hops
}

// Validate refuses a list that leaves too few channels.
func (d DenyList) Validate() error {
	if d > allChannels {
		return fmt.Errorf("there are no channels above %d", Channels-1)
	}
	if d.Usable() < MinChannels {
		return fmt.Errorf("denying %v leaves %d channels, and %d must stay in use; deny at least %d fewer",
			d, d.Usable(), MinChannels, MinChannels-d.Usable())
	}
	return nil
}

func (d DenyList) String() string {
	var parts []string
	for c := 0; c < Channels; c++ {
		if !d.Has(c) {
			continue
		}
		first, part := c, strconv.Itoa(c)
		for c+1 < Channels && d.Has(c+1) {
			c++
		}
		if c > first {
			part += "-" + strconv.Itoa(c)
		}
		parts = append(parts, part)
	}
	if parts == nil {
		return "none"
	}
	return strings.Join(parts, ", ")
}

// MarshalText writes the list as String does.
func (d DenyList) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

var denyItem = regexp.MustCompile(`^(?:wi-?fi[ -]?(\d{1,4})|(\d{1,4})(?: ?[-–] ?(\d{1,4}))?)(?:[ ,;]+|$)`)

// UnmarshalText reads a list. It leaves the count of channels to Validate.
func (d *DenyList) UnmarshalText(text []byte) error {
	var list DenyList
	rest := strings.ToLower(strings.Join(strings.Fields(string(text)), " "))
	for rest != "" && rest != "none" {
		m := denyItem.FindStringSubmatch(rest)
		if m == nil {
			return fmt.Errorf(`cannot read %q; write channels, ranges or Wi-Fi channels, such as "wifi6, 33-36"`, rest)
		}
		rest = rest[len(m[0]):]
		if wifi, err := strconv.Atoi(m[1]); err == nil {
			covered, err := DenyWiFi(wifi)
			if err != nil {
				return err
			}
			list |= covered
			continue
		}
		first, _ := strconv.Atoi(m[2])
		last, err := strconv.Atoi(m[3])
		if err != nil {
			last = first
		}
		if last >= Channels || first > last {
			return fmt.Errorf("%q is not among the channels; write 0 to %d, the lower first", strings.Trim(m[0], " ,;"), Channels-1)
		}
		list |= 1<<(last+1) - 1<<first
	}
	*d = list
	return nil
}
