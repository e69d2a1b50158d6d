package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"rel/internal/supervisor/backbone/internal/embedded"
	"rel/internal/supervisor/backbone/internal/record"
)

const (
	voterPrefix  = "log.voter."
	clientPrefix = "log.client."
	sealSubject  = "log.seal"
	directGet    = "$JS.API.DIRECT.GET."
)

// ErrNoLog reports that this copy of the store has no log stream, or has yet to catch up with a leader.
var ErrNoLog = errors.New("the store holds no log")

// Entry is a record, or a seal: the log ends before its first seal, and whatever follows is void.
type Entry struct {
	record.Record
	Seal bool
}

// Create makes the streams. It may be repeated, by any voter.
func (s *Store) Create(ctx context.Context) error {
	log := jetstream.StreamConfig{
		Name:        logStream,
		Subjects:    []string{"log.>"},
		MaxBytes:    s.config.MaxBytes,
		FirstSeq:    uint64(s.config.Base) + 1,
		AllowDirect: true,
		DenyDelete:  true,
	}
	if s.config.Peers != nil {
		log.Replicas = len(s.config.Peers.Routes)
		log.RePublish = &jetstream.RePublish{Source: "log.>", Destination: "committed.>"}
		if err := s.createRoster(ctx); err != nil {
			return err
		}
	}
	_, err := s.js.CreateStream(ctx, log)
	return err
}

// Append stores a record, synced on a majority, and returns its position.
func (s *Store) Append(ctx context.Context, r record.Record) (record.Position, error) {
	prefix := clientPrefix
	if r.Voter {
		prefix = voterPrefix
	}
	ack, err := s.js.Publish(ctx, prefix+embedded.Token(r.Node), r.Data, jetstream.WithRetryAttempts(0))
	if err != nil {
		return 0, err
	}
	return record.Position(ack.Sequence), nil
}

// Seal ends the log.
func (s *Store) Seal(ctx context.Context) error {
	_, err := s.js.Publish(ctx, sealSubject, nil, jetstream.WithRetryAttempts(0))
	return err
}

// Watch reports entries as the leader commits them, though some may be missed, and each new leader.
func (s *Store) Watch(committed func(Entry), elected func()) error {
	_, err := s.conn.Subscribe("committed.>", func(msg *nats.Msg) {
		if entry, err := parseEntry(msg); err == nil {
			committed(entry)
		}
	})
	if err != nil {
		return err
	}
	_, err = s.conn.Subscribe(server.JSAdvisoryStreamLeaderElectedPre+".*", func(*nats.Msg) { elected() })
	return err
}

func parseEntry(msg *nats.Msg) (Entry, error) {
	sequence, err := strconv.ParseUint(msg.Header.Get(server.JSSequence), 10, 64)
	if err != nil {
		return Entry{}, fmt.Errorf("the store answered %q", msg.Header.Get("Status"))
	}
	entry := Entry{Record: record.Record{Position: record.Position(sequence), Data: msg.Data}}
	subject := msg.Header.Get(server.JSSubject)
	if subject == sealSubject {
		entry.Seal = true
		return entry, nil
	}
	entry.Voter = strings.HasPrefix(subject, voterPrefix)
	entry.Node, err = embedded.Text(subject[strings.LastIndexByte(subject, '.')+1:])
	return entry, err
}

// Read returns a page of this copy's entries after a position, stepping over any that are missing.
// It uses no consumer, so there is nothing to recover when a peer is lost.
func (s *Store) Read(ctx context.Context, after record.Position) ([]Entry, error) {
	return s.entries(ctx, server.JSApiMsgGetRequest{Seq: uint64(after) + 1, Batch: record.PageRecords, MaxBytes: record.PageBytes})
}

// FirstSeal returns the position of the first seal in this copy, or zero.
func (s *Store) FirstSeal(ctx context.Context) (record.Position, error) {
	seals, err := s.entries(ctx, server.JSApiMsgGetRequest{Seq: 1, NextFor: sealSubject, Batch: 1})
	if len(seals) == 0 {
		return 0, err
	}
	return seals[0].Position, nil
}

func (s *Store) entries(ctx context.Context, request server.JSApiMsgGetRequest) ([]Entry, error) {
	messages, err := s.get(ctx, logStream, request)
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, len(messages))
	for i, msg := range messages {
		if entries[i], err = parseEntry(msg); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func (s *Store) get(ctx context.Context, stream string, request server.JSApiMsgGetRequest) ([]*nats.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	answers, err := s.conn.SubscribeSync(s.conn.NewInbox())
	if err != nil {
		return nil, err
	}
	defer func() { _ = answers.Unsubscribe() }()
	if err := s.conn.PublishRequest(directGet+stream, answers.Subject, body); err != nil {
		return nil, err
	}
	var messages []*nats.Msg
	for {
		msg, err := answers.NextMsgWithContext(ctx)
		if errors.Is(err, nats.ErrNoResponders) {
			return nil, ErrNoLog
		}
		if err != nil {
			return nil, err
		}
		if status := msg.Header.Get("Status"); status == "204" || status == "404" {
			return messages, nil
		} else if status != "" {
			return nil, fmt.Errorf("the store answered %s %s", status, msg.Header.Get("Description"))
		}
		messages = append(messages, msg)
	}
}

// State describes this copy of the log.
type State struct {
	First, Last record.Position
	Holes       bool // entries are missing between First and Last
	Bytes       uint64
	Leader      string // as far as this voter knows
	Rosters     uint64 // the revision of this copy's newest roster
}

// State looks at this copy alone, so it works without a quorum.
func (s *Store) State() (State, error) {
	detail, err := s.server.JszAccount(&server.JSzOptions{Account: account, Streams: true})
	if err != nil {
		return State{}, err
	}
	state, err := State{}, ErrNoLog
	for _, stream := range detail.Streams {
		if stream.Name == rosterStream {
			state.Rosters = stream.State.LastSeq
			continue
		}
		err = nil
		state.First = max(record.Position(stream.State.FirstSeq), s.config.Base+1)
		state.Last = record.Position(stream.State.LastSeq)
		state.Holes = stream.State.NumDeleted > 0
		state.Bytes = stream.State.Bytes
		if s.config.Peers == nil {
			state.Leader = s.config.Node
		} else if stream.Cluster != nil && stream.Cluster.RaftGroup != "" {
			// Until it has rejoined its group, a server that has just started names itself.
			state.Leader, _ = embedded.Text(stream.Cluster.Leader)
		}
	}
	return state, err
}

// Last asks the leader for the position of the last entry.
func (s *Store) Last(ctx context.Context) (record.Position, error) {
	stream, err := s.js.Stream(ctx, logStream)
	if err != nil {
		return 0, err
	}
	info := stream.CachedInfo()
	if s.config.Peers != nil && (info.Cluster == nil || info.Cluster.Leader == "") {
		return 0, errors.New("the log has no leader")
	}
	return record.Position(info.State.LastSeq), nil
}
