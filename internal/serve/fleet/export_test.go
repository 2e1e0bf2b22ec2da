package fleet

import (
	"context"
	"net/http"
	"time"
)

// For the benchmarks, which are outside the package because scenarios import it.

func (s *Sender) Round(ctx context.Context) (time.Duration, error) { return s.round(ctx) }
func (s *Sender) Client() *http.Client                             { return s.client }
