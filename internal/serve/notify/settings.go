package notify

import (
	"cmp"
	"errors"
	"net/mail"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/support/secret"
	"github.com/rackbms/rackbms/internal/support/tomlfile"
)

// Settings is the [notify] table.
type Settings struct {
	Site     string        `toml:"site" help:"The site's name in messages; this machine's name by default."`
	Link     string        `toml:"link" help:"The dashboard's address as the recipients reach it, such as \"https://bms.example.org:8416\"."`
	Gather   time.Duration `toml:"gather" help:"How long an alarm waits for those that follow it, so that a trip is one message."`
	Interval time.Duration `toml:"interval" help:"The least time between messages to one target, unless the next is more serious."`
	Repeat   time.Duration `toml:"repeat" help:"Within this time, a notice or derate that comes and goes is sent once, and a trip three times."`
	Timeout  time.Duration `toml:"timeout" help:"How long a target may take over one message."`
	Retry    time.Duration `toml:"retry" help:"The longest wait before a message is tried again."`

	Webhooks []Webhook `toml:"webhook" help:"An address that is sent JSON by POST. Repeat the table for more."`
	Emails   []Email   `toml:"email" help:"A mail server and its recipients. Repeat the table for more."`
}

// Webhook is a [[notify.webhook]] table.
type Webhook struct {
	URL       string     `toml:"url" help:"The address, such as \"https://hooks.example.org/bess\"."`
	URLFile   string     `toml:"url_file" help:"Or a file that holds it, if it is a secret."`
	Level     rack.Level `toml:"level" help:"The least level that is sent: notify, derate, trip or lockout."`
	TokenFile string     `toml:"token_file" help:"A file that holds a bearer token, in place of a name and password."`
	TokenEnv  string     `toml:"token_env" help:"Or the name of an environment variable that holds it."`
	secret.Client
}

// Email is a [[notify.email]] table.
type Email struct {
	URL   string     `toml:"url" help:"The server, such as \"smtp://mail.example.org:587\"; smtps:// has TLS from the first byte."`
	From  string     `toml:"from" help:"The sender's address."`
	To    []string   `toml:"to,single" help:"The recipients' addresses. Each gets a message of its own."`
	Level rack.Level `toml:"level" help:"The least level that is sent: notify, derate, trip or lockout."`
	secret.Client
}

// DefaultSettings has no target.
func DefaultSettings() Settings {
	return Settings{
		Gather: 3 * time.Second, Interval: time.Minute, Repeat: time.Hour, Timeout: 30 * time.Second, Retry: 2 * time.Minute,
	}
}

// SetDefaults implements tomlfile.Defaulter.
func (w *Webhook) SetDefaults(func(string) string) { *w = Webhook{Level: rack.Trip} }

// SetDefaults implements tomlfile.Defaulter.
func (e *Email) SetDefaults(func(string) string) { *e = Email{Level: rack.Trip} }

// Enabled reports whether there is a target.
func (s *Settings) Enabled() bool { return len(s.Webhooks)+len(s.Emails) > 0 }

// Files returns the settings that name a file.
func (s *Settings) Files() (paths []*string) {
	addClient := func(c *secret.Client) { paths = append(paths, &c.PasswordFile, &c.TLSCA, &c.TLSCert, &c.TLSKey) }
	for i := range s.Webhooks {
		w := &s.Webhooks[i]
		paths = append(paths, &w.URLFile, &w.TokenFile)
		addClient(&w.Client)
	}
	for i := range s.Emails {
		addClient(&s.Emails[i].Client)
	}
	return paths
}

// Validate names what is wrong, without reading a secret.
func (s *Settings) Validate() error {
	const day = 24 * time.Hour
	within := func(key string, d, least, most time.Duration) error {
		if d < least || d > most {
			return rack.BadSetting(key, "%v is out of range; use from %v to %v", d, least, most)
		}
		return nil
	}
	errs := []error{
		within("gather", s.Gather, 0, time.Minute), within("interval", s.Interval, time.Second, day),
		within("repeat", s.Repeat, time.Second, 7*day), within("timeout", s.Timeout, time.Second, 5*time.Minute),
		within("retry", s.Retry, time.Second, time.Hour), s.validateLink(),
	}
	if len(s.Site) > 100 || strings.ContainsFunc(s.Site, unicode.IsControl) {
		errs = append(errs, rack.BadSetting("site", "write a short name on one line"))
	}
	for i := range s.Webhooks {
		errs = append(errs, tomlfile.Under(tomlfile.Item("webhook", i), s.Webhooks[i].check()))
	}
	for i := range s.Emails {
		errs = append(errs, tomlfile.Under(tomlfile.Item("email", i), s.Emails[i].check()))
	}
	return errors.Join(errs...)
}

func (s *Settings) validateLink() error {
	if s.Link == "" {
		return nil
	}
	// A token or a password in it would go to every recipient.
	if _, err := secret.ParseURL(s.Link, "", "http", "https"); err != nil || strings.ContainsAny(s.Link, "#? ") {
		return rack.BadSetting("link", `write the dashboard's address alone, with no token, such as "https://bms.example.org:8416"`)
	}
	return nil
}

func checkLevel(level rack.Level) error {
	if level < rack.Notify {
		return rack.BadSetting("level", "nothing would be sent; use notify, derate, trip or lockout, or remove the table")
	}
	return nil
}

func (w *Webhook) token() secret.Source {
	return secret.Source{Key: "token", File: w.TokenFile, Env: w.TokenEnv}
}

// address reads url_file if it is set.
func (w *Webhook) address() (*url.URL, error) {
	stored, err := secret.Source{Key: "url", File: w.URLFile}.Read()
	if err != nil {
		return nil, err
	}
	return secret.ParseURL(cmp.Or(stored.Reveal(), w.URL), "https://hooks.example.org/bess", "http", "https")
}

func (w *Webhook) check() error {
	encrypted := true
	switch {
	case w.URL != "" && w.URLFile != "":
		return rack.BadSetting("url_file", "url is set too; keep one of them")
	case w.token().Set() && w.Username != "":
		return rack.BadSetting("username", "a token is set too; keep one way to log in")
	case w.URLFile == "":
		u, err := w.address()
		if err != nil {
			return err
		}
		encrypted = u.Scheme == "https"
	}
	return cmp.Or(checkLevel(w.Level), w.token().Validate(), w.Check(encrypted))
}

func (e *Email) server() (*url.URL, error) {
	return secret.ParseURL(e.URL, "smtp://mail.example.org:587", "smtp", "smtps")
}

func (e *Email) check() error {
	if _, err := e.server(); err != nil {
		return err
	}
	if _, err := mail.ParseAddress(e.From); err != nil {
		return rack.BadSetting("from", `%q is not a mail address; write one such as "bms@example.org"`, e.From)
	}
	if len(e.To) == 0 {
		return rack.BadSetting("to", `nobody is named; write a list such as ["oncall@example.org"]`)
	}
	for _, to := range e.To {
		if _, err := mail.ParseAddress(to); err != nil {
			return rack.BadSetting("to", `%q is not one mail address; write a list such as ["a@example.org", "b@example.org"]`, to)
		}
	}
	if e.Username != "" && !e.Password().Set() {
		return rack.BadSetting("username", "a name needs its password; set password_file or password_env")
	}
	return cmp.Or(checkLevel(e.Level), e.Check(true))
}
