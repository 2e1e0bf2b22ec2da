//go:build !unix

package line

import (
	"context"
	"errors"
)

func (l *Line) servePTY(context.Context, string) (string, error) {
	return "", errors.New("this system has no pseudo-terminals; listen on tcp://127.0.0.1:PORT or rfc2217://127.0.0.1:PORT")
}
