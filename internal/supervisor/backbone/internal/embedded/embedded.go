// Package embedded starts a nats-server inside this process.
package embedded

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/record"
)

// MaxPayload leaves room for a page that ends with the largest record.
const MaxPayload = record.MaxData + 2*record.PageBytes

// Token spells text so that it is exactly one token of a subject.
func Token(text string) string { return hex.EncodeToString([]byte(text)) }

// Text undoes Token.
func Text(token string) (string, error) {
	text, err := hex.DecodeString(token)
	return string(text), err
}

// Start runs a server that leaves signals alone and never exits the process.
// Its warnings and errors also go to complain, unless that is nil.
func Start(options *server.Options, log *slog.Logger, complain func(line string)) (*server.Server, error) {
	options.NoSigs = true
	options.MaxPayload = MaxPayload
	s, err := server.NewServer(options)
	if err != nil {
		return nil, err
	}
	adapter := &logger{log: log, complain: complain}
	s.SetLogger(adapter, false, false)
	s.Start()
	for deadline := time.Now().Add(30 * time.Second); adapter.fatal.Load() == nil; {
		if s.ReadyForConnections(10 * time.Millisecond) {
			return s, nil
		}
		if time.Now().After(deadline) {
			adapter.Fatalf("the embedded server did not start")
		}
	}
	s.Shutdown()
	return nil, errors.New(*adapter.fatal.Load())
}

// Connect opens this process's own connection to a server.
func Connect(s *server.Server, token string, log *slog.Logger) (*nats.Conn, error) {
	return nats.Connect("", nats.InProcessServer(s), nats.Token(token),
		nats.NoReconnect(), nats.Timeout(time.Minute), nats.PingInterval(time.Hour),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Debug("nats: " + err.Error()) }))
}

// logger keeps the server's chatter at debug level: the backbone reports what an operator can act on.
type logger struct {
	log      *slog.Logger
	complain func(string)
	fatal    atomic.Pointer[string]
}

func (l *logger) Noticef(format string, args ...any) {
	l.log.Debug("nats: " + fmt.Sprintf(format, args...))
}

func (l *logger) Warnf(format string, args ...any) {
	l.Noticef(format, args...)
	if l.complain != nil {
		l.complain(fmt.Sprintf(format, args...))
	}
}

func (l *logger) Errorf(format string, args ...any) { l.Warnf(format, args...) }

func (l *logger) Fatalf(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	l.fatal.CompareAndSwap(nil, &line)
	l.Warnf("%s", line)
}

func (*logger) Debugf(string, ...any) {}
func (*logger) Tracef(string, ...any) {}
