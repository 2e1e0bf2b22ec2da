package modbustcp

import (
	"net/netip"
	"strings"

	"github.com/rackbms/rackbms/internal/rack"
)

// ParseWriters reads the setting "allow_write".
func ParseWriters(allowWrite []string) ([]netip.Prefix, error) {
	var networks []netip.Prefix
	for _, text := range allowWrite {
		network, err := netip.ParsePrefix(text)
		if !strings.Contains(text, "/") {
			var addr netip.Addr
			addr, err = netip.ParseAddr(text)
			network = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		}
		if err != nil {
			return nil, rack.BadSetting("allow_write", "%q is not an IP address or network; write one such as \"192.0.2.10\" or \"192.0.2.64/28\"", text)
		}
		// An interface's address, pasted with its mask, would let the whole network in.
		if network != network.Masked() {
			return nil, rack.BadSetting("allow_write", "%q is ambiguous; write %q for the one address or %q for the network", text, network.Addr(), network.Masked())
		}
		networks = append(networks, network)
	}
	return networks, nil
}
