package secret

import (
	"crypto/tls"

	"github.com/rackbms/rackbms/internal/support/textfile"
)

// ReadPEM reads a file of certificates or a key. A system's whole list of authorities takes a twentieth of the limit.
func ReadPEM(path string) ([]byte, error) {
	const mebibytes = 4
	return textfile.ReadFile(path, mebibytes)
}

// LoadKeyPair is tls.LoadX509KeyPair within ReadPEM's limit.
func LoadKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, err := ReadPEM(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := ReadPEM(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}
