package secret

import (
	"crypto/tls"
	"crypto/x509"

	"github.com/rackbms/rackbms/internal/rack"
)

// Client holds the settings by which this program proves itself to a server
// and checks the server. A settings table embeds it.
type Client struct {
	Username     string `toml:"username" help:"The name to log in with."`
	PasswordFile string `toml:"password_file" help:"A file that holds the password."`
	PasswordEnv  string `toml:"password_env" help:"Or the name of an environment variable that holds it."`
	TLSCA        string `toml:"tls_ca" help:"A PEM file of the authorities to trust, in place of the system's."`
	TLSCert      string `toml:"tls_cert" help:"A PEM certificate file, for a server that asks for one."`
	TLSKey       string `toml:"tls_key" help:"That certificate's PEM key file."`
}

// Password returns where the password is.
func (c Client) Password() Source { return Source{"password", c.PasswordFile, c.PasswordEnv} }

// Check reports the first wrong setting. Encrypted says whether the server's address asks for TLS.
func (c Client) Check(encrypted bool) error {
	switch {
	case c.Password().Set() && c.Username == "":
		return rack.BadSetting("username", "a password needs a name; set username too")
	case c.TLSCert != "" && c.TLSKey == "":
		return rack.BadSetting("tls_cert", "a certificate needs its key; set tls_key too")
	case c.TLSKey != "" && c.TLSCert == "":
		return rack.BadSetting("tls_key", "a key needs its certificate; set tls_cert too")
	case !encrypted && (c.TLSCA != "" || c.TLSCert != ""):
		return rack.BadSetting("url", "TLS files are set, but this address does not use TLS; add an \"s\" to its scheme")
	}
	return c.Password().Validate()
}

// TLS reads the authorities now, and the client's certificate both now and at
// each handshake, so that a renewed one needs no restart.
func (c Client) TLS() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.TLSCA != "" {
		pem, err := ReadPEM(c.TLSCA)
		if err != nil {
			return nil, rack.BadSetting("tls_ca", "cannot read %s: %v", c.TLSCA, reason(err))
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, rack.BadSetting("tls_ca", "%s holds no certificate in PEM form", c.TLSCA)
		}
	}
	if c.TLSCert == "" {
		return config, nil
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		pair, err := LoadKeyPair(c.TLSCert, c.TLSKey)
		if err != nil {
			return nil, rack.BadSetting("tls_cert", "cannot use %s with the key %s: %v", c.TLSCert, c.TLSKey, err)
		}
		return &pair, nil
	}
	if _, err := config.GetClientCertificate(nil); err != nil {
		return nil, err
	}
	return config, nil
}
