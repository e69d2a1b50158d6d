package main

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

func greeting(role string, pid int) string { return fmt.Sprintf("hello from %s, pid %d", role, pid) }

// serve is the service under supervision. It has no recovery code: it only
// says when it is ready, as it would to systemd.
func serve(address, role string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		return err
	}
	server := http.Server{
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, greeting(role, os.Getpid())) }),
		ReadHeaderTimeout: 10 * time.Second,
	}
	return server.Serve(listener)
}
