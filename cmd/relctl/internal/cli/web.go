package cli

import (
	"github.com/spf13/cobra"

	"rel/internal/agent/control"
)

func init() { register(looking, webCommand) }

func webCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "web",
		Short: "Open the monitor page, until interrupted",
		Long: `Have the agent serve the monitor page on 127.0.0.1, and print its address. The page is live and read-only: nodes and tasks, faults and recoveries, the policy, and why things are as they are. It closes when this command ends.

The address holds a random token. Whoever has it, and can reach the port, reads what group rel may read. If the agent restarts, a new address is printed.

From another machine, forward the port with ssh.`,
		Example: `relctl web
ssh -t -L 7425:127.0.0.1:7425 alpha relctl web --port 7425`,
	}
	port := c.Flags().Uint16("port", 0, "listen on port `N` (default any that is free)")
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		opened := false
		return follow(c.Context(), a.remarkLost, func(answered func()) error {
			err := a.agent().OpenWeb(c.Context(), *port, func(web control.Web) error {
				opened = true
				answered()
				if *asJSON {
					return printJSON(a, web)
				}
				a.out.Linef("%s", web.URL)
				a.notes.Linef("The page is open until you press Ctrl-C. Keep the address to yourself.")
				a.notes.Linef("From another machine: ssh -L %d:127.0.0.1:%[1]d HOST", web.Port)
				return a.out.Err()
			})
			if err != nil && !opened {
				// Only an agent that was there is waited for.
				a.complain(err)
				return errReported
			}
			return err
		})
	}
	return c
}
