package web

import (
	"context"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

// role is what a request may do.
type role string

const (
	anonymous role = "none"
	reader    role = "read"
	operator  role = "control"
)

// caller is who sent a request.
type caller struct {
	role role
	// source names the sender in the journal, such as "ctl from 127.0.0.1".
	source string
}

type callerKey struct{}

func callerOf(ctx context.Context) caller {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c
}

// checkSite refuses requests that a page of another site makes a browser send.
// A foreign Host is how DNS rebinding looks from here.
func (s *Server) checkSite(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if host := bareHost(r.Host); !s.ownHost(host, r) {
			problem(w, http.StatusForbidden, fmt.Sprintf("this server does not answer to the name %q; if it should, add the name to web.hosts in the settings", host))
			return
		}
		if origin := r.Header.Get("Origin"); origin != "" && !s.ownOrigin(origin, r) {
			problem(w, http.StatusForbidden, fmt.Sprintf("requests from pages of %q are refused", origin))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) ownHost(host string, r *http.Request) bool {
	if isLoopback(host) || slices.Contains(s.hosts, host) {
		return true
	}
	ip, err := netip.ParseAddr(host)
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if err != nil || local == nil {
		return false
	}
	// A client on this machine may dial the wildcard address that it was given.
	dialledWildcard := ip.IsUnspecified() && !s.loopback
	dialledOwnAddress := ip.Unmap().WithZone("") == local.AddrPort().Addr().Unmap().WithZone("")
	return dialledWildcard || dialledOwnAddress
}

func (s *Server) ownOrigin(origin string, r *http.Request) bool {
	u, err := url.Parse(origin)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") {
		return false
	}
	// A proxy may rewrite Host, but it leaves the page's Origin as it was.
	named := slices.ContainsFunc(s.options.Settings.Hosts, func(h string) bool { return bareHost(h) == bareHost(u.Host) })
	return named || strings.EqualFold(u.Host, r.Host)
}

func bareHost(hostPort string) string {
	if host, _, err := net.SplitHostPort(hostPort); err == nil {
		hostPort = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(hostPort, "[]"), "."))
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}

// authorize lets GET through for readers and everything else for operators.
func (s *Server) authorize(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := caller{s.roleOf(r), sourceOf(r)}
		reading := r.Method == http.MethodGet || r.Method == http.MethodHead
		public := r.URL.Path == sessionPath || r.URL.Path == openAPIPath+".json" || r.URL.Path == openAPIPath+".yaml"
		mayRead := c.role == reader || public
		r = r.WithContext(context.WithValue(r.Context(), callerKey{}, c))
		switch {
		case reading && (mayRead || c.role == operator):
			next.ServeHTTP(w, r)
			return
		case c.role == operator:
			s.serveCommand(next, w, r)
			return
		}
		if !reading {
			s.logDenied(r, c)
		}
		switch token := bearer(r); {
		case sameSecret(token, s.readToken):
			problem(w, http.StatusForbidden, "this token may only read; commands need the one in tokens/control in the data folder")
		case token != "":
			unauthorized(w, "the token is not one of this controller's; they are in tokens/ in its data folder")
		case reading:
			unauthorized(w, `reading needs a token here; send "Authorization: Bearer TOKEN" with the one in tokens/read in the data folder`)
		default:
			unauthorized(w, `commands need a token; send "Authorization: Bearer TOKEN" with the one in tokens/control in the data folder`)
		}
	})
}

func (s *Server) roleOf(r *http.Request) role {
	token := bearer(r)
	switch {
	case sameSecret(token, s.controlToken), s.reloadsWithNewToken(r):
		return operator
	case sameSecret(token, s.readToken), s.local(r):
		return reader
	case strings.HasSuffix(r.URL.Path, "/export") && s.tickets.valid(r.URL.Query().Get("ticket"), time.Now()):
		return reader
	}
	return anonymous
}

// local reports whether a request began on this machine, as far as can be
// told. What a proxy passes on did not, and further host names mean that there is one.
func (s *Server) local(r *http.Request) bool {
	forwarded := r.Header.Get("Forwarded") != "" || r.Header.Get("X-Forwarded-For") != ""
	behindProxy := forwarded || len(s.options.Settings.Hosts) > 0
	return s.loopback && !behindProxy
}

// logDenied logs at most one line a second, so that a broken client cannot fill the disk.
func (s *Server) logDenied(r *http.Request, c caller) {
	now := int64(time.Since(s.started)/time.Second) + 1
	if s.lastDenied.Swap(now) != now {
		s.log.Warn("command denied: no control token", "path", fmt.Sprintf("%.200s", r.URL.Path), "source", c.source)
	}
}

func bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

func sameSecret(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// CtlAgent is the User-Agent by which the journal tells ctl from other clients.
const CtlAgent = "rackbms-ctl"

// sourceOf holds the peer's address and one of three fixed words, so nothing
// that a client writes reaches the journal.
func sourceOf(r *http.Request) string {
	client := "api"
	if r.UserAgent() == CtlAgent {
		client = "ctl"
	} else if r.Header.Get("Origin") != "" {
		client = "dashboard"
	}
	return client + " from " + bareHost(r.RemoteAddr)
}

func unauthorized(w http.ResponseWriter, detail string) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="rackbms"`)
	problem(w, http.StatusUnauthorized, detail)
}
