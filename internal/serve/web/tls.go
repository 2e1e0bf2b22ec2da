package web

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/rackbms/rackbms/internal/support/secret"
)

// certificate reads its files again when they change, so that renewing it does
// not take a restart, which would open the contactors.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	stamps  [2]time.Time
}

func newTLSConfig(s Settings, log *slog.Logger) (*tls.Config, error) {
	c := &certificate{certFile: s.TLSCert, keyFile: s.TLSKey, log: log}
	if err := c.refresh(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: c.get}, nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.refresh(); err != nil {
		c.log.Warn("keeping the previous certificate", "error", err)
	}
	return c.current, nil
}

func (c *certificate) refresh() error {
	var stamps [2]time.Time
	for i, path := range []string{c.certFile, c.keyFile} {
		if info, err := os.Stat(path); err == nil {
			stamps[i] = info.ModTime()
		}
	}
	if c.current != nil && stamps == c.stamps {
		return nil
	}
	c.stamps = stamps
	pair, err := secret.LoadKeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("cannot use web.tls_cert %s with web.tls_key %s, which must be a matching PEM pair: %w", c.certFile, c.keyFile, err)
	}
	c.current = &pair
	return nil
}
