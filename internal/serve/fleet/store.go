package fleet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	requestTimeout = 30 * time.Second
	// shutdownTimeout is how long a stop waits for the store.
	shutdownTimeout = 2 * time.Second
	maxRetryAfter   = 10 * time.Minute
)

// emptyRequest is a WriteRequest with no series, compressed.
var emptyRequest = []byte{0}

// statusError is a store's reply other than 2xx.
type statusError struct {
	status     int
	text       string
	retryAfter time.Duration
}

func (e *statusError) Error() string {
	message := fmt.Sprintf("answered %d %s", e.status, http.StatusText(e.status))
	if e.text != "" {
		message += fmt.Sprintf(" (%q)", e.text)
	}
	switch {
	case e.status == http.StatusUnauthorized || e.status == http.StatusForbidden:
		message += "; check the credentials and the tenant"
	case e.status == http.StatusNotFound || e.status == http.StatusMethodNotAllowed || e.status/100 == 3:
		message += "; check the url"
	}
	return message
}

// permanent reports whether the specification forbids sending the request again.
func (e *statusError) permanent() bool {
	return e.status/100 == 4 && e.status != http.StatusTooManyRequests
}

// aboutSamples reports whether the store objects to what a request holds, and so may take the next one.
func (e *statusError) aboutSamples() bool {
	switch e.status {
	case http.StatusBadRequest:
		// This is how VictoriaMetrics says 404.
		return !strings.Contains(e.text, "unsupported path")
	case http.StatusConflict, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
		return true
	}
	return false
}

// post makes one request. The error is a *statusError if the store gave one.
func (s *Sender) post(ctx context.Context, body []byte) error {
	settings := s.options.Settings
	password, err := settings.Password().Read()
	if err != nil {
		return err
	}
	token, err := settings.token().Read()
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, settings.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("the url cannot be requested")
	}
	h := request.Header
	h.Set("Content-Encoding", "snappy")
	h.Set("Content-Type", "application/x-protobuf")
	h.Set("User-Agent", "rackbms/"+s.options.Version)
	h.Set("X-Prometheus-Remote-Write-Version", "0.1.0")
	if settings.Tenant != "" {
		h.Set("X-Scope-OrgID", settings.Tenant)
		h.Set("Thanos-Tenant", settings.Tenant)
	}
	if settings.token().Set() {
		h.Set("Authorization", "Bearer "+token.Reveal())
	} else if settings.Username != "" {
		request.SetBasicAuth(settings.Username, password.Reveal())
	}
	reply, err := s.client.Do(request)
	if err != nil {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err // its address may hold a key in the query
		}
		return fmt.Errorf("cannot be reached: %w", err)
	}
	defer reply.Body.Close()
	raw, _ := io.ReadAll(io.LimitReader(reply.Body, 64<<10))
	if reply.StatusCode/100 == 2 {
		return nil
	}
	// A store or its proxy may repeat what it was sent.
	text := token.Scrub(password.Scrub(string(raw)))
	if _, credentials, ok := strings.Cut(h.Get("Authorization"), " "); ok {
		text = strings.ReplaceAll(text, credentials, password.String())
	}
	if query := request.URL.RawQuery; query != "" {
		text = strings.ReplaceAll(text, query, password.String())
	}
	text = strings.Join(strings.Fields(text), " ")
	return &statusError{reply.StatusCode, text[:min(len(text), 300)], retryAfter(reply.Header.Get("Retry-After"))}
}

func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(header); err == nil {
		return min(time.Until(date), maxRetryAfter)
	}
	return 0
}
