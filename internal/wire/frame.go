package wire

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// MaxPayload is the size of the largest payload of a frame.
const MaxPayload = 1 << 20

// FrameVerb says what a frame is.
type FrameVerb string

// The verbs of the frames that an application sends.
const (
	Call        FrameVerb = "call"    // Name, Payload: Result
	Serve       FrameVerb = "serve"   // Work, which takes Answer or Refuse
	Answer      FrameVerb = "answer"  // Payload; no reply
	Refuse      FrameVerb = "refuse"  // Payload says why; no reply
	NextOutcome FrameVerb = "outcome" // Success or Failure
	Barrier     FrameVerb = "barrier" // Name, Number of milliseconds: Result
	Put         FrameVerb = "put"     // Name, Payload: Result, with Number 1 if the value is now that
	Get         FrameVerb = "get"     // Name: Result, with Number 1 if there is a value
)

// The verbs of the frames that the agent sends.
const (
	Result  FrameVerb = "result"
	Failed  FrameVerb = "failed"  // Payload says why
	Work    FrameVerb = "request" // Name of the block, Number of milliseconds, Payload
	Success FrameVerb = "success" // Name of the block, Payload
	Failure FrameVerb = "failure" // Name of the block, Payload says why
)

// Frame is a line, "rel1 VERB SIZE [NUMBER [NAME]]", followed by SIZE bytes.
type Frame struct {
	Verb    FrameVerb
	Number  int64
	Name    string
	Payload []byte
}

// OpensFrames reports whether a request's line begins a frame, and so turns its connection over to frames.
func OpensFrames(line string) bool {
	rest, versioned := strings.CutPrefix(line, Version+" ")
	verb, _, _ := strings.Cut(rest, " ")
	return versioned && slices.Contains([]FrameVerb{Call, Serve, NextOutcome, Barrier, Put, Get}, FrameVerb(verb))
}

var errTooLarge = ReplyError{Invalid, fmt.Sprintf("a request or an answer has at most %d MiB; send less", MaxPayload>>20)}

// Encode gives a frame's bytes, or says why it cannot be sent.
func (f Frame) Encode() ([]byte, error) {
	line := fmt.Sprintf("%s %s %d %d", Version, f.Verb, len(f.Payload), f.Number)
	if f.Name != "" {
		line += " " + f.Name
	}
	switch {
	case len(f.Payload) > MaxPayload:
		return nil, errTooLarge
	case len(line) > MaxRequestBytes || strings.ContainsAny(f.Name, "\r\n"):
		return nil, ReplyError{Invalid, "the name is too long, or is not one line"}
	}
	return slices.Concat([]byte(line), []byte{'\n'}, f.Payload), nil
}

// ReadFrame reads one frame. A malformed one, and a line that is a ReplyError, give a ReplyError.
func ReadFrame(r *bufio.Reader) (Frame, error) {
	malformed := ReplyError{Invalid, "a frame is the line " + Version + " VERB SIZE [NUMBER [NAME]], and then SIZE bytes"}
	raw, err := r.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) || len(raw) > MaxRequestBytes+1 || errors.Is(err, io.EOF) && len(raw) > 0 {
		return Frame{}, malformed
	} else if err != nil {
		return Frame{}, err
	}
	line := strings.TrimSuffix(string(raw[:len(raw)-1]), "\r")
	if failure, failed := ParseReplyError(line); failed {
		return Frame{}, failure
	}
	fields := strings.SplitN(line, " ", 5)
	if len(fields) < 3 || fields[0] != Version {
		return Frame{}, malformed
	}
	fields = append(fields, []string{"0", ""}[len(fields)-3:]...)
	size, badSize := strconv.ParseUint(fields[2], 10, 64)
	number, badNumber := strconv.ParseInt(fields[3], 10, 64)
	switch {
	case badSize != nil || badNumber != nil:
		return Frame{}, malformed
	case size > MaxPayload:
		return Frame{}, errTooLarge
	}
	f := Frame{FrameVerb(fields[1]), number, fields[4], make([]byte, size)}
	if _, err := io.ReadFull(r, f.Payload); err != nil {
		return Frame{}, fmt.Errorf("a frame was cut short: %w", err)
	}
	return f, nil
}
