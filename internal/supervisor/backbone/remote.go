package backbone

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/record"
	"rel/internal/supervisor/backbone/internal/roster"
)

// What a member may ask of a voter. Numbers are eight bytes, big-endian.
const (
	askAppend    hub.Operation = "append"    // data → position
	askLast      hub.Operation = "last"      // → position
	askRead      hub.Operation = "read"      // position → resume, records; or nothing if the voter is behind
	askRoster    hub.Operation = "roster"    // → JSON
	askSnapshot  hub.Operation = "snapshot"  // → position of the newest
	askChunk     hub.Operation = "chunk"     // position, offset → part of that snapshot's file
	askLeave     hub.Operation = "leave"     // →
	askAuthority hub.Operation = "authority" // → the authority's key; voters only

	readTimeout = 5 * time.Second
)

var errMalformed = errors.New("the message is malformed")

func encodeNumber(n Position) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func decodeNumber(data []byte, err error) (Position, error) {
	if err != nil {
		return 0, err
	}
	if len(data) < 8 {
		return 0, errMalformed
	}
	return Position(binary.BigEndian.Uint64(data)), nil
}

func (p *peer) append(ctx context.Context, r Record) (Position, error) {
	return decodeNumber(p.link.Ask(ctx, askAppend, r.Data))
}

func (p *peer) last(ctx context.Context) (Position, error) {
	return decodeNumber(p.link.Ask(ctx, askLast, nil))
}

// askBriefly does not wait long for a voter whose disk has stalled: another can answer.
func (p *peer) askBriefly(ctx context.Context, op hub.Operation, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	return p.link.Ask(ctx, op, body)
}

func (p *peer) read(ctx context.Context, after Position) (page, error) {
	answer, err := p.askBriefly(ctx, askRead, encodeNumber(after))
	if err == nil && len(answer) == 0 {
		return page{}, errBehind
	}
	resume, err := decodeNumber(answer, err)
	if err != nil || resume > after+1 {
		return page{resume: resume}, err
	}
	records, err := record.ReadAll(answer[8:])
	if err != nil {
		return page{}, err
	}
	if len(records) == 0 || records[0].Position != after+1 {
		return page{}, errMalformed
	}
	return pageOf(after, records), nil
}

// serve answers a request at this voter's hub. The hub has proved that it comes from the holder of key.
func (b *Backbone) serve(ctx context.Context, key roster.Fingerprint, op hub.Operation, body []byte) ([]byte, error) {
	if op == hub.Join {
		return b.serveJoin(ctx, key, body)
	}
	s, t := b.current()
	from, ok := s.Roster.Holder(key)
	if !ok {
		return nil, hub.ErrShutOut
	}
	switch op {
	case askAppend, askLast:
		return b.serveLog(ctx, t, from, op, body)
	case askRead:
		return b.serveRead(ctx, t, body)
	case askRoster:
		return mustJSON(s.Roster), nil
	case askSnapshot:
		latest, err := b.files.snapshots(t.lineage).Latest()
		return encodeNumber(latest.Position), err
	case askChunk:
		return b.serveChunk(t, body)
	case askLeave:
		return nil, b.remove(ctx, from.Name)
	case askAuthority:
		if !from.Voter {
			return nil, refuse(errors.New("only a voter may hold the authority's key"))
		}
		return s.AuthorityKey, nil
	default:
		return nil, refuse(fmt.Errorf("this voter knows no operation %q; upgrade it", op))
	}
}

func (b *Backbone) serveLog(ctx context.Context, t *tail, from roster.Member, op hub.Operation, body []byte) ([]byte, error) {
	rep := b.serving(t)
	if rep == nil {
		return nil, errNoLeader
	}
	if op == askLast {
		last, err := rep.last(ctx)
		return encodeNumber(last), err
	}
	if err := checkRecord(body); err != nil {
		return nil, refuse(err)
	}
	position, err := rep.append(ctx, Record{Node: from.Name, Data: body})
	return encodeNumber(position), err
}

func (b *Backbone) serveRead(ctx context.Context, t *tail, body []byte) ([]byte, error) {
	after, err := decodeNumber(body, nil)
	if err != nil {
		return nil, err
	}
	next, err := page{}, errBehind
	if recent, found := t.page(after); found {
		next, err = recent, nil
	} else if rep := b.local(t); rep != nil {
		next, err = rep.read(ctx, after)
	}
	if errors.Is(err, errBehind) {
		return nil, nil
	}
	answer := encodeNumber(next.resume)
	for _, r := range next.records {
		if len(answer) > record.PageBytes {
			break
		}
		answer = r.Append(answer)
	}
	return answer, err
}

func refuse(reason error) error { return hub.RefusalError{Reason: reason} }

func refused(err error) bool { return errors.As(err, new(hub.RefusalError)) }
