package backbone

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/roster"
)

const (
	// MaxMessage is the size of the largest message: 1 MiB, and room for the sender's envelope.
	MaxMessage = 1<<20 + 512<<10

	maxTopic    = 64
	inboxLength = 4096
	inboxBytes  = 64 << 20
	stampSize   = 16
)

// Topic says what a message is about. It has 1 to 64 bytes.
type Topic string

// A stamp precedes each message. One that is sent through every hub has a count, by which the copies are dropped.
type stamp struct{ run, count uint64 }

// mail numbers outgoing messages and hands incoming ones to receivers.
type mail struct {
	sending sync.Mutex
	sent    stamp

	mu      sync.Mutex
	seen    map[string]stamp
	inboxes []*inbox
}

type inbox struct {
	topic Topic
	queue chan hub.Message
	bytes atomic.Int64
}

// Send queues a message for a node, which may be this one. It never blocks, and touches neither the
// disk nor the log. A message arrives at most once, and is lost if the node is out of reach.
func (b *Backbone) Send(node string, topic Topic, data []byte) error {
	if err := b.send(hub.Message{From: b.config.Node, To: node, Topic: string(topic)}, data); err != nil {
		return fmt.Errorf("cannot send to %s: %w", node, err)
	}
	return nil
}

func (b *Backbone) send(m hub.Message, data []byte) error {
	if b.ctx.Err() != nil {
		return ErrClosed
	}
	if len(data) > MaxMessage || m.Topic == "" || len(m.Topic) > maxTopic {
		return fmt.Errorf("a message may have %d bytes, and its topic 1 to %d", MaxMessage, maxTopic)
	}
	m.Data = append(make([]byte, stampSize, stampSize+len(data)), data...)
	if m.To == m.From {
		b.mail.arrive(m)
		return nil
	}
	peers, h := b.peers(), b.network.hub.Load()
	// Between voters the sender's hub is used, where a message saves a beacon.
	if i := slices.IndexFunc(peers, func(p *peer) bool { return p.name == m.To }); i >= 0 && (h == nil || !peers[i].link.Connected()) {
		return peers[i].link.Tell(m)
	}
	if _, ok := b.roster().Member(m.To); !ok {
		return roster.Unknown(m.To)
	}
	if h != nil {
		return h.Tell(m)
	}
	return b.mail.broadcast(m, peers)
}

// broadcast sends through every hub, so that losing a voter delays nothing.
func (m *mail) broadcast(message hub.Message, peers []*peer) error {
	m.sending.Lock()
	defer m.sending.Unlock()
	if m.sent.count++; m.sent.count == 1 {
		m.sent.run = rand.Uint64() // only tells one run of the agent from the next
	}
	binary.BigEndian.PutUint64(message.Data, m.sent.run)
	binary.BigEndian.PutUint64(message.Data[8:], m.sent.count)
	err := errors.New("no voter is in reach")
	for _, p := range peers {
		if p.link.Tell(message) == nil {
			err = nil
		}
	}
	return err
}

func (m *mail) arrive(message hub.Message) {
	if len(message.Data) < stampSize || len(message.Data) > stampSize+MaxMessage {
		return
	}
	got := stamp{binary.BigEndian.Uint64(message.Data), binary.BigEndian.Uint64(message.Data[8:])}
	message.Data = message.Data[stampSize:]
	m.mu.Lock()
	defer m.mu.Unlock()
	if got.count != 0 {
		if last := m.seen[message.From]; last.run == got.run && last.count >= got.count {
			return
		}
		m.seen[message.From] = got
	}
	shared := false
	for _, box := range m.inboxes {
		// Only this goroutine adds, under mu, so the send cannot block.
		if box.topic != Topic(message.Topic) || len(box.queue) == inboxLength || box.bytes.Load() > inboxBytes {
			continue
		}
		if shared {
			message.Data = bytes.Clone(message.Data)
		}
		shared = true
		box.bytes.Add(int64(len(message.Data)))
		box.queue <- message
	}
}

// Receive calls handle with each message on a topic, one at a time, on a goroutine of its own, until
// stop or Close. The sender's name is authenticated. Messages are dropped while 4096, or 64 MiB, are waiting.
func (b *Backbone) Receive(topic Topic, handle func(from string, data []byte)) (stop func()) {
	box := &inbox{topic: topic, queue: make(chan hub.Message, inboxLength)}
	stopped := make(chan struct{})
	b.mail.mu.Lock()
	b.mail.inboxes = append(b.mail.inboxes, box)
	b.mail.mu.Unlock()
	go func() {
		for {
			select {
			case m := <-box.queue:
				box.bytes.Add(-int64(len(m.Data)))
				handle(m.From, m.Data)
			case <-stopped:
				return
			case <-b.ctx.Done():
				return
			}
		}
	}()
	return sync.OnceFunc(func() {
		b.mail.mu.Lock()
		defer b.mail.mu.Unlock()
		b.mail.inboxes = slices.DeleteFunc(b.mail.inboxes, func(other *inbox) bool { return other == box })
		close(stopped)
	})
}
