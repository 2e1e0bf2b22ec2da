package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/rackbms/rackbms/internal/serve/web"
	"github.com/rackbms/rackbms/internal/support/secret"
)

// ctlClient calls a running controller's API.
type ctlClient struct {
	http       *http.Client
	base       string
	token      string
	whyNoToken error
}

func (c *ctlCommand) client() (*ctlClient, error) {
	address := cmp.Or(c.URL, web.LocalURL(c.Data))
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, usagef("--url is not a web address; write one such as http://%s", web.DefaultSettings().Listen)
	}
	transport := &http.Transport{}
	if c.CAFile != "" {
		pem, err := secret.ReadPEM(c.CAFile)
		if err != nil {
			return nil, fmt.Errorf("cannot read --ca-file: %w", err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", c.CAFile)
		}
	}
	client := &ctlClient{
		base: u.Scheme + "://" + u.Host + strings.TrimRight(u.EscapedPath(), "/"),
		http: &http.Client{
			Transport: transport, Timeout: 15 * time.Second,
			// A redirect would turn a command into a GET, which could pass for success.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
	fragment, _ := url.ParseQuery(u.EscapedFragment())
	client.token = cmp.Or(fragment.Get("token"), strings.TrimSpace(os.Getenv("RACKBMS_TOKEN")))
	ip, _ := netip.ParseAddr(u.Hostname())
	switch {
	case c.TokenFile != "":
		client.token, err = web.ReadToken(c.TokenFile)
	case client.token != "":
	case c.URL == "" || ip.IsLoopback() || u.Hostname() == "localhost":
		client.token, client.whyNoToken = web.ReadToken(web.ControlTokenPath(c.Data))
	default:
		client.whyNoToken = errors.New("the data folder's token is not sent to another machine")
	}
	return client, err
}

// get reads from the controller.
func (c *ctlClient) get(ctx context.Context, path string, answer any) error {
	return c.call(ctx, http.MethodGet, path, "", answer)
}

// command sends a command with a fresh stamp, so that it has expired before this client stops waiting for it.
func (c *ctlClient) command(ctx context.Context, path string, answer any) error {
	var session struct{ Stamp string }
	if err := c.get(ctx, "/session", &session); err != nil {
		return fmt.Errorf("the command was not sent: %w", err)
	}
	err := c.call(ctx, http.MethodPost, path, session.Stamp, answer)
	if silence, ok := errors.AsType[noAnswerError](err); ok {
		return fmt.Errorf("the command was sent, but %s did not answer: %w. It may have been carried out already; look at ctl status", c.base, silence.cause)
	}
	return err
}

type noAnswerError struct {
	from  string
	cause error
}

func (e noAnswerError) Error() string {
	return fmt.Sprintf("no answer from %s: %v; is the controller running? Give its data folder with --data, or its address with --url", e.from, e.cause)
}

func (c *ctlClient) call(ctx context.Context, method, path, stamp string, answer any) error {
	request, err := http.NewRequestWithContext(ctx, method, c.base+"/api/v1"+path, nil)
	if err != nil {
		return err
	}
	request.Header.Set("User-Agent", web.CtlAgent)
	if stamp != "" {
		request.Header.Set(web.StampHeader, stamp)
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return fmt.Errorf("cannot trust %s: %w; give its certificate with --ca-file, and a name that it lists with --url", c.base, errors.Unwrap(err))
	}
	if err != nil {
		return noAnswerError{c.base, errors.Unwrap(err)}
	}
	defer response.Body.Close()
	body := json.NewDecoder(io.LimitReader(response.Body, 16<<20))
	if response.StatusCode == http.StatusOK && body.Decode(answer) == nil {
		return nil
	}
	var problem struct{ Detail string }
	if body.Decode(&problem) == nil && problem.Detail != "" {
		return errors.New(problem.Detail)
	}
	return c.notController()
}

func (c *ctlClient) notController() error {
	return fmt.Errorf("%s does not answer as a rackbms controller; check the port, and whether it is http or https", c.base)
}
