package testhost

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"time"
)

// An Observer is a client on the lab's network. It reaches every host that is
// plugged in, whatever the partitions between them. Its commands are the real
// machine's programs and see the real machine's files.
type Observer struct {
	shell
	IP, IP6 string

	lab *Lab
}

func newObserver(lab *Lab) *Observer {
	o := &Observer{IP: ip4(observerNumber), IP6: ip6(observerNumber), lab: lab}
	o.shell = shell{t: lab.t, name: "observer", launch: o.launch}
	return o
}

func (o *Observer) launch(cmd *exec.Cmd, id string) (cgroup, error) {
	cmd.Args = slices.Insert(cmd.Args, 1, "--net="+namespacePath(o.lab.place.name))
	group := o.lab.place.cgroup.child(id)
	return group, group.start(cmd)
}

// Do calls f on a thread in the observer's network namespace. Sockets that f
// opens stay there, and can be used from anywhere afterwards.
func (o *Observer) Do(f func() error) error {
	return inNamespace("net", namespacePath(o.lab.place.name), f)
}

// DialContext connects from the observer to a numeric address.
func (o *Observer) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	// A name would be resolved, and perhaps dialled, on other threads.
	if host, _, err := net.SplitHostPort(address); err != nil || net.ParseIP(host) == nil {
		return nil, fmt.Errorf("cannot dial %q from the observer: want IP:port", address)
	}
	err = o.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// HTTPClient returns a client that opens a new connection for each request.
func (o *Observer) HTTPClient(timeout time.Duration) *http.Client {
	return &http.Client{
		Timeout:   timeout,
		Transport: &http.Transport{DialContext: o.DialContext, DisableKeepAlives: true},
	}
}

// Get returns the body at url. Any answer but 200 within two seconds is an error.
func (o *Observer) Get(url string) (string, error) {
	response, err := o.HTTPClient(2 * time.Second).Get(url)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("GET %s: %s", url, response.Status)
	}
	return string(body), err
}
