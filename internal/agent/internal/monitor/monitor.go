// Package monitor serves the monitor page on loopback. It learns everything as
// a client of the control socket, so the page and relctl cannot disagree.
//
// The token travels in the address's fragment, which browsers do not send, and
// then in a header that the page's script adds. A cookie would go to every
// other port of the host as well.
package monitor

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/listen"
	"rel/internal/ariel/rcode"
)

//go:embed page
var files embed.FS

// contentPolicy admits only the page's own files, and no markup made from strings.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Page is one opening of the monitor. Its token dies with it: once the port is
// free, anyone may listen there and hear what a browser still sends.
type Page struct {
	listener *net.TCPListener
	token    string
}

// Open takes a port on loopback, any if it is 0.
func Open(port uint16) (*Page, error) {
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	listener, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback, port)))
	if err != nil {
		return nil, fmt.Errorf("cannot open the monitor page: %w; give another --port, or none", err)
	}
	return &Page{listener, rand.Text()}, nil
}

// Address is where a browser finds the page.
func (p *Page) Address() control.Web {
	address := netip.MustParseAddrPort(p.listener.Addr().String())
	return control.Web{URL: fmt.Sprintf("http://%s/#token=%s", address, p.token), Port: address.Port()}
}

// Close frees the port.
func (p *Page) Close() { p.listener.Close() }

// Serve answers until ctx ends.
func (p *Page) Serve(ctx context.Context, agent *control.Client, logger *slog.Logger) error {
	data := http.NewServeMux()
	data.HandleFunc("/data/feed", func(w http.ResponseWriter, r *http.Request) { feed(w, r, agent) })
	data.Handle("/data/why", answer(func(ctx context.Context, query url.Values) (control.Explanation, error) {
		event, _ := strconv.ParseUint(query.Get("event"), 10, 64) // Without one it is the latest.
		return agent.Why(ctx, control.WhyQuery{Name: query.Get("name"), Kind: rcode.Kind(query.Get("kind")), Event: event})
	}))
	data.Handle("/data/policy", answer(func(ctx context.Context, _ url.Values) (control.PolicyText, error) {
		return agent.Policy(ctx, 0)
	}))
	data.Handle("/data/scores", answer(func(ctx context.Context, query url.Values) ([]control.Event, error) {
		return events(ctx, agent, control.EventQuery{About: query.Get("name"), Limit: scoreEvents})
	}))
	routes := http.NewServeMux()
	routes.Handle("/data/", p.behindToken(data))
	routes.HandleFunc("/", serveFile)
	return listen.Serve(ctx, p.listener, guarded(routes), logger)
}

func guarded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		// Any other name may be a site that has pointed itself at loopback. The
		// port is not checked, since a tunnel may have another.
		name := (&url.URL{Host: strings.ToLower(r.Host)}).Hostname()
		if !slices.Contains([]string{"127.0.0.1", "localhost", "::1"}, name) {
			http.Error(w, "the monitor answers only as 127.0.0.1 or localhost; use the address that relctl web printed", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (p *Page) behindToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+p.token)) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			send(w, http.StatusUnauthorized, control.RefusalError{Message: "the token is wrong or old; use the address that relctl web printed last"})
			return
		}
		next.ServeHTTP(w, r)
	})
}

// contentTypes does not depend on the host's tables, as package mime does.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

func serveFile(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	content, err := files.ReadFile("page" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	_, _ = w.Write(content) //nolint:gosec // The page's own files.
}

func answer[T any](ask func(context.Context, url.Values) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch value, err := ask(r.Context(), r.URL.Query()); {
		case errors.Is(err, control.ErrUnavailable):
			send(w, http.StatusServiceUnavailable, control.RefusalError{Message: err.Error()})
		case err != nil:
			send(w, http.StatusConflict, control.RefusalError{Message: err.Error()})
		default:
			send(w, http.StatusOK, value)
		}
	})
}

func send[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // The browser has gone.
}
