package notify

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
)

func (w *Webhook) sender(agent string) (sender, error) {
	if _, err := w.request(context.Background(), nil); err != nil {
		return nil, err
	}
	config, err := w.TLS()
	if err != nil {
		return nil, err
	}
	client := &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, DisableKeepAlives: true},
		// Following a redirect can turn the POST into a GET, whose 200 would pass for success.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return func(ctx context.Context, m *message) error {
		body, err := json.Marshal(m)
		if err != nil {
			return err
		}
		request, err := w.request(ctx, body)
		if err != nil {
			return err
		}
		request.Header.Set("User-Agent", agent)
		return post(client, request)
	}, nil
}

// request reads the secrets as they are now.
func (w *Webhook) request(ctx context.Context, body []byte) (*http.Request, error) {
	address, addressErr := w.address()
	token, tokenErr := w.token().Read()
	password, passwordErr := w.Password().Read()
	if err := errors.Join(addressErr, tokenErr, passwordErr); err != nil {
		return nil, err
	}
	if err := w.Check(address.Scheme == "https"); err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address.String(), bytes.NewReader(body))
	if err != nil {
		return nil, withoutAddress(err)
	}
	request.Header.Set("Content-Type", "application/json")
	if w.token().Set() {
		request.Header.Set("Authorization", "Bearer "+token.Reveal())
	} else if w.Username != "" {
		request.SetBasicAuth(w.Username, password.Reveal())
	}
	return request, nil
}

// post names only the host in its errors: the path is often the secret, and an answer may repeat it.
func post(client *http.Client, request *http.Request) error {
	response, err := client.Do(request)
	if err != nil {
		return withoutAddress(err)
	}
	defer response.Body.Close()
	if status := response.StatusCode; status < http.StatusOK || status >= http.StatusMultipleChoices {
		return fmt.Errorf("%s answers %d %s", request.URL.Host, status, http.StatusText(status))
	}
	return nil
}

func withoutAddress(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
