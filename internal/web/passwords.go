package web

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/time/rate"

	"github.com/dexor-adapter/dexor-adapter/internal/base/intake"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
)

// Behind returns the Handler behind the passwords, headers and rate limit of the web
// config file. A request has one Authorization header, so one with a token goes
// around them, and then reaches only its token's scope. So do the health routes.
func (h *Handler) Behind(file func() *config.WebFile) http.Handler {
	health, known := h.Health(), newPasswords()
	limiter := rate.NewLimiter(rate.Inf, 0)
	if limit := file().RateLimiterConfig; limit.Interval != 0 {
		limiter = rate.NewLimiter(rate.Every(limit.Interval), limit.Burst)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isProbe(r) {
			health.ServeHTTP(w, r)
			return
		}
		settings := file()
		for name, value := range settings.HTTPConfig.Header {
			w.Header().Set(name, value)
		}
		switch {
		case h.current.Load().tokens.opensAny(r):
			h.ServeHTTP(w, withToken(r))
		case !limiter.Allow():
			h.turnAway(w, r, errTooManyRequests)
		case len(settings.Users) > 0 && !known.admit(settings, r):
			w.Header().Set("WWW-Authenticate", "Basic")
			h.turnAway(w, r, errNoPassword)
		default:
			h.ServeHTTP(w, r)
		}
	})
}

var (
	errTooManyRequests = intake.Errorf(http.StatusTooManyRequests, "there are more requests than rate_limit in the web config file allows")
	errNoPassword      = intake.Errorf(http.StatusUnauthorized, "this route needs a user and password from the web config file, or a token from auth")
)

const rememberedPasswords = 1000

// passwords checks them. It remembers its verdicts, as bcrypt is slow on purpose.
type passwords struct {
	verdicts *lru.Cache[[sha256.Size]byte, bool]
	hashing  sync.Mutex // leaves the other cores to the store
}

func newPasswords() *passwords {
	verdicts, _ := lru.New[[sha256.Size]byte, bool](rememberedPasswords) // the size is valid
	return &passwords{verdicts: verdicts}
}

func (p *passwords) admit(settings *config.WebFile, r *http.Request) bool {
	user, password, given := r.BasicAuth()
	if !given {
		return false
	}
	hash, isUser := settings.Users[user]
	if !isUser {
		// Any hash will do, so that the time taken does not tell which users there are.
		for _, other := range settings.Users {
			hash = max(hash, other)
		}
	}
	key := sha256.Sum256(fmt.Appendf(nil, "%q%q%q", user, string(hash), password))
	matches, known := p.verdicts.Get(key)
	if !known {
		p.hashing.Lock()
		matches = bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
		p.hashing.Unlock()
		p.verdicts.Add(key, matches)
	}
	return matches && isUser
}
