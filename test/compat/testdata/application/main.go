// Command application is no task, and is built outside ReL's module.
package main

import (
	"context"
	"errors"
	"fmt"

	"rel/client"
)

func main() {
	ctx := context.Background()
	rel := client.NewOperator("")

	answer, err := rel.Call(ctx, "shout & echo", []byte("hello"))
	fmt.Printf("call: %q, %v\n", answer, err)
	_, err = rel.Call(ctx, "nothing", nil)
	fmt.Println("unknown block:", err != nil && !errors.Is(err, client.ErrUnavailable))
	_, err = rel.Call(ctx, "shout & echo", make([]byte, client.MaxPayload+1))
	fmt.Println("too large:", err)

	offset := rel.Stable("offset")
	for range 2 {
		_, err := offset.Get(ctx)
		fmt.Println("unset:", errors.Is(err, client.ErrUnset))
		inForce, err := offset.Put(ctx, []byte("\x00\xff"))
		fmt.Println("put:", inForce, err)
	}
	value, err := offset.Get(ctx)
	fmt.Printf("get: %q, %v\n", value, err)

	_, err = client.New("").Call(ctx, "shout & echo", nil)
	fmt.Println("as a task:", errors.Is(err, client.ErrNotATask))
	_, err = client.NewOperator("absent.sock").Call(ctx, "shout & echo", nil)
	fmt.Println("no agent:", errors.Is(err, client.ErrUnavailable))
}
