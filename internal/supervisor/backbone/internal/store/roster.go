package store

import (
	"context"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
)

const rosterSubject = "roster"

// The roster has a stream of its own, so that it takes no position in the log and is never trimmed.
func (s *Store) createRoster(ctx context.Context) error {
	_, err := s.js.CreateStream(ctx, jetstream.StreamConfig{
		Name:        rosterStream,
		Subjects:    []string{rosterSubject},
		MaxMsgs:     4,
		MaxBytes:    16 << 20,
		Replicas:    len(s.config.Peers.Routes),
		AllowDirect: true,
	})
	return err
}

// Roster returns a revision of the roster from this copy, or nil if it does not hold that one.
func (s *Store) Roster(ctx context.Context, revision uint64) ([]byte, error) {
	messages, err := s.get(ctx, rosterStream, server.JSApiMsgGetRequest{Seq: revision, Batch: 1})
	if len(messages) == 0 {
		return nil, err
	}
	return messages[0].Data, nil
}

// SwapRoster stores the next roster if revision is still the newest. That is the only fence:
// a leader that has been cut off may answer reads, but cannot commit.
func (s *Store) SwapRoster(ctx context.Context, revision uint64, next []byte) error {
	_, err := s.js.Publish(ctx, rosterSubject, next, jetstream.WithExpectLastSequence(revision), jetstream.WithRetryAttempts(0))
	return err
}
