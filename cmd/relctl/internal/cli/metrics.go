package cli

import (
	"io"

	"github.com/spf13/cobra"
)

func init() { register(looking, metricsCommand) }

func metricsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "metrics",
		Short: "Print metrics for Prometheus",
		Long: `Print the state of nodes, tasks, groups and rules in Prometheus's text format, as for node_exporter's textfile collector. To be scraped directly, give reld --metrics ADDRESS.

For the same facts as JSON, use relctl status --json.`,
		RunE: func(c *cobra.Command, _ []string) error {
			metrics, err := a.agent().Metrics(c.Context())
			if err != nil {
				return err
			}
			defer metrics.Close()
			// Half a page would pass for a whole one.
			page, err := io.ReadAll(metrics)
			switch {
			case err != nil:
			case a.out.Terminal:
				a.out.Lines(string(page))
			default:
				_, err = a.Stdout.Write(page)
			}
			return err
		},
	}
}
