// Command tmr is the program of the triple modular redundancy example: a
// replica that squares numbers and can be made to lie, and a caller that checks it.
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"rel/client"
)

const (
	// reportEvery is the number of calls between two lines of the caller's output.
	reportEvery  = 250
	failurePause = 100 * time.Millisecond
)

func main() {
	log.SetFlags(0)
	rel := client.New("")
	switch {
	case len(os.Args) == 2 && os.Args[1] == "serve":
		log.Fatal(serve(rel))
	case len(os.Args) == 2 && os.Args[1] == "load":
		log.Fatal(load(rel))
	default:
		log.Fatal("usage: tmr serve|load, as a task of tmr.ariel")
	}
}

// serve lies from a SIGUSR1 until it is restarted, and for as long as /run/broken-TASK exists.
func serve(rel *client.Client) error {
	upset := make(chan os.Signal, 1)
	signal.Notify(upset, syscall.SIGUSR1)
	broken := "/run/broken-" + os.Getenv("REL_TASK")
	return rel.Serve(context.Background(), func(_ context.Context, _ string, request []byte) ([]byte, error) {
		n, err := strconv.ParseInt(string(bytes.TrimSpace(request)), 10, 32)
		if err != nil {
			return nil, errors.New("the request is no 32-bit integer")
		}
		square := n * n
		if _, err := os.Stat(broken); err == nil || len(upset) > 0 {
			square++
		}
		return fmt.Appendln(nil, square), nil
	})
}

// load calls the block without a pause, and keeps count.
func load(rel *client.Client) error {
	var wrong, failed int
	for calls := int64(1); ; calls++ {
		n := calls % 1_000_000
		switch answer, err := rel.Call(context.Background(), "square", fmt.Appendln(nil, n)); {
		case errors.Is(err, client.ErrNotATask):
			return err
		case err != nil:
			failed++
			log.Print(err)
			time.Sleep(failurePause)
		case string(answer) != fmt.Sprintln(n*n):
			wrong++
		}
		if calls%reportEvery == 0 {
			fmt.Printf("%d calls, %d wrong, %d failed\n", calls, wrong, failed)
		}
	}
}
