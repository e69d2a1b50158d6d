package remote

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"time"

	"rel/internal/supervisor/backbone"
)

const (
	clockQuestion backbone.Topic = "clock-question-1"
	clockAnswer   backbone.Topic = "clock-answer-1"
	// clockPatience also bounds the error of a measurement, which is half the round trip.
	clockPatience = time.Second
)

type clockReading struct {
	ID   string    `json:"id"`
	Time time.Time `json:"time,omitzero"`
}

// TellTime answers other hosts' ClockOffsets, until stop is called.
func TellTime(log *backbone.Backbone, wall func() time.Time) (stop func()) {
	return log.Receive(clockQuestion, func(from string, data []byte) {
		var question clockReading
		if json.Unmarshal(data, &question) == nil && len(question.ID) <= len(rand.Text()) {
			_ = send(log, from, clockAnswer, clockReading{question.ID, wall()}) // The asker notices silence.
		}
	})
}

// ClockOffsets says how far ahead of this host's wall clock is that of each node that answers.
func ClockOffsets(ctx context.Context, log *backbone.Backbone, wall func() time.Time, nodes []string) map[string]time.Duration {
	type measured struct {
		node   string
		offset time.Duration
	}
	id, asked, answers := rand.Text(), time.Now(), make(chan measured, len(nodes))
	defer log.Receive(clockAnswer, func(from string, data []byte) {
		var answer clockReading
		if json.Unmarshal(data, &answer) == nil && answer.ID == id && slices.Contains(nodes, from) {
			select {
			case answers <- measured{from, answer.Time.Sub(wall().Add(-time.Since(asked) / 2))}:
			default:
			}
		}
	})()
	for _, node := range nodes {
		_ = send(log, node, clockQuestion, clockReading{ID: id}) // A node out of reach is left out.
	}
	ctx, cancel := context.WithTimeout(ctx, clockPatience)
	defer cancel()
	offsets := map[string]time.Duration{}
	for len(offsets) < len(nodes) && ctx.Err() == nil {
		select {
		case m := <-answers:
			offsets[m.node] = m.offset
		case <-ctx.Done():
		}
	}
	return offsets
}
