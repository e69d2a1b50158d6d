package detect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"rel/internal/agent/internal/command"
	"rel/internal/ariel/rcode"
)

// maxAnswerBytes bounds what is read of a page, its header or a command's output.
const maxAnswerBytes = 16 << 10

// check asks once. Its error is one line that says what was asked and what came back.
type check func(context.Context) error

func newCheck(probe rcode.Probe, options ProbeOptions) check {
	switch probe.Kind {
	case rcode.HTTPProbe:
		return httpCheck(probe.Address)
	case rcode.TCPProbe:
		return func(ctx context.Context) error {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", probe.Address)
			if err != nil {
				return fmt.Errorf("cannot connect to %s: %w", probe.Address, reason(ctx, err))
			}
			conn.Close()
			return nil
		}
	case rcode.ExecProbe:
		return func(ctx context.Context) error {
			_, err := command.Run(ctx, command.Spec{
				Argv: probe.Command, Env: options.Env, User: options.User, Directory: options.Directory, MaxOutput: maxAnswerBytes,
			})
			return err
		}
	}
	return func(context.Context) error {
		return fmt.Errorf("cannot run a probe of kind %q; upgrade this host's agent", probe.Kind)
	}
}

// httpCheck uses a bare Transport, which follows no redirect and asks no proxy.
// Each check connects anew, since accepting connections is part of being healthy.
func httpCheck(address string) check {
	transport := &http.Transport{DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxAnswerBytes}
	return func(ctx context.Context) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, http.NoBody)
		if err != nil {
			return fmt.Errorf("cannot use the probe's URL: %w", reason(ctx, err))
		}
		request.Header.Set("User-Agent", "rel-probe")
		if user := request.URL.User; user != nil {
			password, _ := user.Password()
			request.SetBasicAuth(user.Username(), password)
		}
		// A Transport lets dials and handshakes outlive their request.
		defer transport.CloseIdleConnections()
		if err := fetch(transport, request); err != nil {
			return fmt.Errorf("GET %s: %s", request.URL.Redacted(), command.Excerpt([]byte(reason(ctx, err).Error())))
		}
		return nil
	}
}

func fetch(transport *http.Transport, request *http.Request) error {
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if response.StatusCode < http.StatusOK || response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s %s", response.Status, body)
	}
	return err
}

// reason strips from a network error what its caller says anyway.
func reason(ctx context.Context, err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	if wrapper, ok := errors.AsType[*net.OpError](err); ok {
		err = wrapper.Err
	}
	return cmp.Or(context.Cause(ctx), err)
}
