package web

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
	"time"
)

const ticketLife = time.Minute

// tickets stand in for a token in a download's link. A browser cannot add a
// header to a link, and a token there would stay in its download list.
type tickets struct {
	key   []byte
	start time.Time
}

func newTickets(start time.Time) tickets { return tickets{[]byte(rand.Text()), start} }

func (t tickets) issue(now time.Time) string {
	expiry := strconv.FormatInt(int64(now.Sub(t.start)+ticketLife), 10)
	return expiry + "." + t.sign(expiry)
}

func (t tickets) valid(ticket string, now time.Time) bool {
	expiry, signature, _ := strings.Cut(ticket, ".")
	until, err := strconv.ParseInt(expiry, 10, 64)
	return err == nil && sameSecret(signature, t.sign(expiry)) && now.Sub(t.start) <= time.Duration(until)
}

func (t tickets) sign(text string) string {
	mac := hmac.New(sha256.New, t.key)
	mac.Write([]byte(text))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}
