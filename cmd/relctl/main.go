// Command relctl shows and steers what ReL's agent does. See relctl(1).
package main

import (
	"context"
	"os"

	"rel/cmd/relctl/internal/cli"
)

//go:generate sh -c "go run . man --markdown > ../../docs/relctl.md"

var version = "dev"

func main() {
	os.Exit(cli.Run(context.Background(), cli.Process{
		Args: os.Args[1:], Getenv: os.Getenv, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, Version: version,
	}))
}
