package liveness

import (
	"encoding/binary"
	"time"
)

// A message is a version byte, a kind byte, and its fields in order: numbers as
// unsigned varints, and strings and lists after their length. Bytes after the
// last field are ignored, so a later release can add fields that are safe to miss.
const wireVersion = 1

const (
	requestKind byte = iota + 1
	answerKind
	pollKind
	replyKind
)

// maxSuspects is the number of nodes that one poll can name.
const maxSuspects = 1024

// message walks its fields with a codec, which either writes or reads them.
type message interface {
	kind() byte
	fields(c *codec)
}

// request asks a voter for a lease.
type request struct {
	// run tells this start of the sender from all others.
	run   uint64
	sent  time.Duration
	epoch uint64
	// timeout is the one to derive the lease from; zero asks only for an answer.
	timeout time.Duration
	// voterRun is from the voter's last answer, so the request is later than its start.
	voterRun uint64
	// owed is how long after sent the sender's earlier leases can still run.
	owed time.Duration
}

// answer repeats the run and sent of its request.
type answer struct {
	run      uint64
	sent     time.Duration
	timeout  time.Duration
	voterRun uint64
}

// poll asks a voter which nodes it too finds silent.
type poll struct {
	run, id  uint64
	epoch    uint64
	window   time.Duration
	suspects []suspect
}

type suspect struct {
	name    string
	timeout time.Duration
}

// reply repeats the run and id of its poll, and has one silent for each suspect.
type reply struct {
	run, id uint64
	// retired says that the voter has retired every epoch before the poll's.
	retired bool
	silent  []bool
}

func (*request) kind() byte { return requestKind }
func (*answer) kind() byte  { return answerKind }
func (*poll) kind() byte    { return pollKind }
func (*reply) kind() byte   { return replyKind }

func (r *request) fields(c *codec) {
	c.number(&r.run)
	c.instant(&r.sent)
	c.number(&r.epoch)
	c.length(&r.timeout)
	c.number(&r.voterRun)
	c.length(&r.owed)
}

func (a *answer) fields(c *codec) {
	c.number(&a.run)
	c.instant(&a.sent)
	c.length(&a.timeout)
	c.number(&a.voterRun)
}

func (p *poll) fields(c *codec) {
	c.number(&p.run)
	c.number(&p.id)
	c.number(&p.epoch)
	c.length(&p.window)
	list(c, &p.suspects, func(s *suspect) {
		c.text(&s.name)
		c.length(&s.timeout)
	})
}

func (r *reply) fields(c *codec) {
	c.number(&r.run)
	c.number(&r.id)
	c.flag(&r.retired)
	list(c, &r.silent, c.flag)
}

func encode(m message) []byte {
	c := codec{data: append(make([]byte, 0, 64), wireVersion, m.kind())}
	m.fields(&c)
	return c.data
}

func decode(data []byte) (m message, ok bool) {
	if len(data) < 2 || data[0] != wireVersion {
		return nil, false
	}
	switch data[1] {
	case requestKind:
		m = new(request)
	case answerKind:
		m = new(answer)
	case pollKind:
		m = new(poll)
	case replyKind:
		m = new(reply)
	default:
		return nil, false
	}
	c := codec{reading: true, data: data[2:]}
	m.fields(&c)
	return m, !c.damaged
}

type codec struct {
	reading bool
	// data is what has been written, or what is left to read.
	data    []byte
	damaged bool
}

func (c *codec) number(n *uint64) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, *n)
		return
	}
	value, size := binary.Uvarint(c.data)
	*n, c.data = value, c.data[max(size, 0):]
	c.damaged = c.damaged || size <= 0
}

// bounded writes n or returns what it reads, which must not exceed limit.
func (c *codec) bounded(n, limit uint64) uint64 {
	if c.number(&n); c.reading && n > limit {
		c.damaged = true
		return 0
	}
	return n
}

// The bounds on times keep every sum of them from overflowing.

func (c *codec) instant(t *time.Duration) { *t = time.Duration(c.bounded(uint64(*t), 1<<62)) }

func (c *codec) length(d *time.Duration) {
	*d = time.Duration(c.bounded(uint64(*d), uint64(MaxTimeout)))
}

func (c *codec) flag(b *bool) {
	var n uint64
	if *b {
		n = 1
	}
	*b = c.bounded(n, 1) == 1
}

func (c *codec) text(s *string) {
	size := uint64(len(*s))
	switch c.number(&size); {
	case !c.reading:
		c.data = append(c.data, *s...)
	case size > uint64(len(c.data)):
		c.damaged = true
	default:
		*s, c.data = string(c.data[:size]), c.data[size:]
	}
}

func list[T any](c *codec, items *[]T, item func(*T)) {
	if size := c.bounded(uint64(len(*items)), maxSuspects); c.reading {
		*items = make([]T, size)
	}
	for i := range *items {
		item(&(*items)[i])
	}
}
