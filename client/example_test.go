package client_test

import (
	"context"
	"log"

	"rel/client"
)

func ExampleClient_Receive() {
	ctx := context.Background()
	rel := client.New("")
	for {
		message, err := rel.Receive(ctx)
		if err != nil {
			log.Fatal(err)
		}
		log.Printf("%s has an error of type %s", message.About, message.Error)
		if err := rel.Acknowledge(ctx, message.ID); err != nil {
			log.Print(err) // The message will come again.
		}
	}
}
