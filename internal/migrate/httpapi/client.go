// Package httpapi calls the servers that an import reads from and writes to.
package httpapi

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	promconfig "github.com/prometheus/common/config"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
	"github.com/dexor-adapter/dexor-adapter/internal/base/version"
)

// Access is what it takes to reach a server. All of it is optional.
type Access struct {
	// Flags starts the names of the flags, or of the keys in the configuration, that set the rest, for messages.
	Flags  string
	Token  string
	CAFile string
	// ConfigFile is in the format of promtool's --http.config.file.
	ConfigFile string
	// MaxSilence is how long the server may neither take nor give a byte.
	MaxSilence time.Duration
}

// Client calls the routes below one URL.
type Client struct {
	base       *url.URL
	client     *http.Client
	flags      string
	secrets    redact.Secrets
	maxSilence time.Duration
}

// New returns a Client. It makes no request.
func New(rawURL string, access Access) (*Client, error) {
	base, err := url.Parse(rawURL)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		// The text is not repeated, as it may hold a password.
		return nil, errors.New("the address is not a URL such as http://127.0.0.1:9201")
	}
	settings := &promconfig.HTTPClientConfig{EnableHTTP2: true, ProxyConfig: promconfig.ProxyConfig{ProxyFromEnvironment: true}}
	if access.ConfigFile != "" {
		settings, _, err = promconfig.LoadHTTPConfigFile(access.ConfigFile)
		if err != nil {
			return nil, fmt.Errorf("%s: %s", setting(access.Flags, "http-config"), quotedValue.ReplaceAllString(err.Error(), redact.Mask))
		}
	}
	// The credentials would follow a redirect to any host.
	settings.FollowRedirects = false
	settings.TLSConfig.CAFile = cmp.Or(access.CAFile, settings.TLSConfig.CAFile)
	if access.Token != "" {
		settings.Authorization = &promconfig.Authorization{Type: "Bearer", Credentials: promconfig.Secret(access.Token)}
	}
	client, err := promconfig.NewClientFromConfig(*settings, "import", promconfig.WithUserAgent("dexor-adapter/"+version.Name()))
	if err != nil {
		return nil, fmt.Errorf("%s or %s: %w", setting(access.Flags, "ca-file"), setting(access.Flags, "http-config"), err)
	}
	return &Client{base: base, client: client, flags: access.Flags, secrets: secretsOf(base, settings), maxSilence: cmp.Or(access.MaxSilence, defaultSilence)}, nil
}

// setting spells a flag with hyphens, and a key of the configuration with underscores.
func setting(prefix, name string) string {
	if strings.HasPrefix(prefix, "peers[") {
		name = strings.ReplaceAll(name, "-", "_")
	}
	return prefix + "." + name
}

// Above returns the client of the URL that c's is a route of, or one like c if it does not end so.
func (c *Client) Above(route string) *Client {
	above, base := *c, *c.base
	if path, found := strings.CutSuffix(base.Path, route); found {
		base.Path, base.RawPath = path, ""
	}
	above.base = &base
	return &above
}

// String returns the URL without the parts that may be secret.
func (c *Client) String() string {
	return c.base.Scheme + "://" + c.base.Host + strings.TrimSuffix(c.base.Path, "/")
}

// Close lets go of the connections.
func (c *Client) Close() { c.client.CloseIdleConnections() }

// Request is a GET or, with a Body, a POST.
type Request struct {
	Path   string
	Query  url.Values
	Header http.Header
	Body   io.Reader
}

// StatusError is an answer other than 2xx.
type StatusError struct {
	Status  int
	message string
	// body is more of the answer than message has, with any secrets.
	body []byte
}

func (e *StatusError) Error() string { return e.message }

// StatusOf returns the status of the answer that err is, or 0.
func StatusOf(err error) int {
	if answer, ok := errors.AsType[*StatusError](err); ok {
		return answer.Status
	}
	return 0
}

// Says reports whether err is an answer with certain words.
func Says(err error, words *regexp.Regexp) bool {
	answer, ok := errors.AsType[*StatusError](err)
	return ok && words.Match(answer.body)
}

// ErrWrongAnswer is a 2xx answer that is not what the route should give.
var ErrWrongAnswer = errors.New("the answer is of another kind")

const defaultSilence = 5 * time.Minute

// Do returns a 2xx answer, whose body the caller closes.
func (c *Client) Do(ctx context.Context, r Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	watchdog := time.AfterFunc(c.maxSilence, func() { cancel(Silence(c.maxSilence)) })
	defer watchdog.Stop()
	request, err := c.newRequest(ctx, r)
	if err != nil {
		cancel(nil)
		return nil, err
	}
	if request.Body != nil {
		request.Body = &watchedUpload{request.Body, watchdog, c.maxSilence}
	}
	response, err := c.client.Do(request)
	if err != nil {
		defer cancel(nil)
		return nil, c.explainFailure(cmp.Or(context.Cause(ctx), err))
	}
	response.Body = &watchedDownload{response.Body, ctx, cancel, c}
	if response.StatusCode/100 != 2 {
		defer response.Body.Close()
		return nil, c.explainStatus(r.Path, response)
	}
	return response, nil
}

func (c *Client) newRequest(ctx context.Context, r Request) (*http.Request, error) {
	target := *c.base
	if r.Path != "" {
		target.Path, target.RawPath = strings.TrimSuffix(target.Path, "/")+r.Path, ""
	}
	query := target.Query()
	maps.Copy(query, r.Query)
	target.RawQuery = query.Encode()
	method := http.MethodGet
	if r.Body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, target.String(), r.Body)
	if err != nil {
		return nil, c.explainFailure(err)
	}
	maps.Copy(request.Header, r.Header)
	return request, nil
}

// JSON makes a request and decodes its answer.
func JSON[T any](ctx context.Context, c *Client, r Request) (answer T, _ error) {
	response, err := c.Do(ctx, r)
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, 256<<20))
	if err != nil {
		return answer, fmt.Errorf("read the answer of %s%s: %w", c, r.Path, err)
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return answer, fmt.Errorf("%s%s: %w: %w", c, r.Path, ErrWrongAnswer, c.HideIn(err))
	}
	return answer, nil
}

func (c *Client) explainFailure(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	err = c.HideIn(err)
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return Permanent(fmt.Errorf("%s: %w: give its authority with %s", c, err, setting(c.flags, "ca-file")))
	}
	return fmt.Errorf("%s: %w", c, err)
}

func (c *Client) explainStatus(path string, response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 256<<10))
	text := strings.Join(strings.Fields(c.Hide(string(body))), " ")
	// A server that repeats the request gives its reason last.
	if half := 300; len(text) > 2*half {
		text = strings.ToValidUTF8(text[:half]+" … "+text[len(text)-half:], "")
	}
	message := fmt.Sprintf("%s%s answered %s: %s", c, path, c.Hide(response.Status), text)
	switch status := response.StatusCode; {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		message += fmt.Sprintf(" (credentials go in %s or %s)", setting(c.flags, "token-file"), setting(c.flags, "http-config"))
	case status/100 == 3:
		message += " (redirects are not followed"
		if to, err := response.Location(); err == nil { // whose query may hold a ticket to log in
			message += "; it points to " + c.Hide(to.Scheme+"://"+to.Host+to.Path)
		}
		message += ")"
	}
	return &StatusError{response.StatusCode, message, body}
}

type watchedUpload struct {
	io.ReadCloser
	watchdog   *time.Timer
	maxSilence time.Duration
}

func (u *watchedUpload) Read(dst []byte) (int, error) {
	if u.watchdog.Stop() { // else the answer has come, or the time has run out
		defer u.watchdog.Reset(u.maxSilence)
	}
	return u.ReadCloser.Read(dst)
}

// watchedDownload counts only the time spent waiting, since its reader may pause.
type watchedDownload struct {
	io.ReadCloser
	ctx    context.Context
	cancel context.CancelCauseFunc
	client *Client
}

func (d *watchedDownload) Read(dst []byte) (int, error) {
	watchdog := time.AfterFunc(d.client.maxSilence, func() { d.cancel(Silence(d.client.maxSilence)) })
	defer watchdog.Stop()
	n, err := d.ReadCloser.Read(dst)
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.client.HideIn(cmp.Or(context.Cause(d.ctx), err))
	}
	return n, err
}

func (d *watchedDownload) Close() error {
	defer d.cancel(nil)
	return d.ReadCloser.Close()
}
