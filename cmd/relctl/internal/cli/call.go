package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"rel/client"
	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

func init() { register(masking, callCommand) }

func callCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "call BLOCK",
		Short: "Call a redundant task",
		Long: "Give standard input, of at most 1 MiB, to the versions of a block, and print its one answer. " +
			"If they do not agree, or no answer is acceptable, nothing is printed and the exit status is 1. Root and tasks may call.",
		Example: "echo 12 | relctl call square",
		Args:    arguments(1, 1), ValidArgsFunction: a.completeFrom(1, blockNames),
	}
	asJSON := jsonFlag(c)
	timeout := durationFlag(c, "timeout", 0, "give up after `DURATION`, even if the versions have time left")
	c.RunE = func(c *cobra.Command, args []string) error {
		request, err := a.readPayload()
		if err != nil {
			return err
		}
		ctx, cancel := within(c.Context(), *timeout)
		defer cancel()
		answer, err := a.application().Call(ctx, args[0], request)
		if errors.Is(err, client.ErrNotATask) {
			answer, err = a.agent().Call(ctx, args[0], request)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return fmt.Errorf("cannot call %s: no answer came within %v", args[0], *timeout)
		case err != nil:
			return err
		}
		return a.printPayload(answer, *asJSON)
	}
	return c
}

func blockNames(status control.Status, _ []string) (names []string) {
	for _, block := range status.Blocks {
		names = append(names, block.Name)
	}
	return names
}

// within limits a context, unless the limit is zero.
func within(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	if limit == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, limit)
}

// readPayload reads enough of standard input for the client to tell if it is too large.
func (a *app) readPayload() ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(a.Stdin, client.MaxPayload+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read standard input: %w", err)
	}
	return data, nil
}

// payload is bytes in JSON: always as base64, and as text too if they are UTF-8.
type payload struct {
	Text   *string `json:"text,omitempty"`
	Base64 []byte  `json:"base64"`
}

func payloadOf(data []byte) payload {
	p := payload{Base64: append([]byte{}, data...)}
	if utf8.Valid(data) {
		p.Text = new(string(data))
	}
	return p
}

// printPayload writes bytes as they are, except to a terminal.
func (a *app) printPayload(data []byte, asJSON bool) error {
	if asJSON {
		return printJSON(a, payloadOf(data))
	}
	if a.out.Terminal {
		var shown []byte
		for line := range strings.Lines(string(data)) {
			shown = append(append(shown, screen.Harmless(strings.TrimSuffix(line, "\n"))...), '\n')
		}
		data = shown
	}
	if _, err := a.Stdout.Write(data); err != nil {
		return fmt.Errorf("cannot write the output: %w", err)
	}
	return nil
}
