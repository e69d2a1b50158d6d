package cli

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// yesFlag is for a command that cannot be undone. Without --yes, confirm puts
// the risk to the person at the terminal, and fails if there is none.
func (a *app) yesFlag(c *cobra.Command) (confirm func(risk string) error) {
	yes := c.Flags().BoolP("yes", "y", false, "do not ask for confirmation")
	return func(risk string) error {
		if *yes {
			return nil
		}
		if file, ok := a.Stdin.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
			return fmt.Errorf("%s; give --yes to go on", risk)
		}
		a.remark("%s. Type yes to go on:", risk)
		answered := make(chan string, 1)
		go func() {
			answer, _ := bufio.NewReader(a.Stdin).ReadString('\n') // No answer is no.
			answered <- strings.TrimSpace(answer)
		}()
		select {
		case answer := <-answered:
			if strings.EqualFold(answer, "yes") {
				return nil
			}
		case <-c.Context().Done():
		}
		return errors.New("nothing was changed")
	}
}
