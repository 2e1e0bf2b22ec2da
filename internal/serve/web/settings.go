package web

import (
	"net/netip"
	"regexp"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/part"
)

// Settings is the [web] table.
type Settings struct {
	Listen  string   `toml:"listen" help:"The address of the dashboard and the API. Beyond loopback, reading needs a token too."`
	Hosts   []string `toml:"hosts" help:"Further names by which clients reach this server, such as a DNS name or a proxy's; with any, reading needs a token. Other Host and Origin headers are refused."`
	TLSCert string   `toml:"tls_cert" help:"A PEM certificate file. With tls_key, it turns HTTPS on."`
	TLSKey  string   `toml:"tls_key" help:"The certificate's PEM key file."`
}

// DefaultSettings listens on loopback, without TLS.
func DefaultSettings() Settings { return Settings{Listen: "127.0.0.1:8416"} }

var hostName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]*)$`)

// Validate reports the first wrong setting.
func (s Settings) Validate() error {
	if err := part.CheckAddress("listen", s.Listen, DefaultSettings().Listen); err != nil {
		return err
	}
	for _, host := range s.Hosts {
		if _, err := netip.ParseAddr(host); err != nil && !hostName.MatchString(host) {
			return rack.BadSetting("hosts", "%q is not a host name; write it without scheme or port, such as \"bms.example.org\"", host)
		}
	}
	if s.TLSCert != "" && s.TLSKey == "" {
		return rack.BadSetting("tls_cert", "a certificate needs its key; set tls_key too")
	}
	if s.TLSKey != "" && s.TLSCert == "" {
		return rack.BadSetting("tls_key", "a key needs its certificate; set tls_cert too")
	}
	return nil
}
