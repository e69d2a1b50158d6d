package report

import (
	"strconv"
	"strings"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

func blockRank(b control.Block) rank {
	if b.State == control.BlockWhole {
		return calm
	}
	return troubled
}

func blocks(s *screen.Screen, status control.Status, detail Detail) {
	columns := []screen.Column{
		{Title: "BLOCK"}, {Title: "STATE"}, {Title: "KIND", Spare: 3}, {Title: "CAN MASK", Right: true}, {Title: "VERSIONS", Spare: 1}, {Title: "SPARES", Spare: 2},
	}
	styles := map[control.BlockState]screen.Style{control.BlockWhole: screen.Good, control.BlockDegraded: screen.Caution, control.BlockFailing: screen.Bad}
	list(s, detail, columns, status.Blocks, blockRank, func(b control.Block) string { return string(b.State) }, func(b control.Block) screen.Row {
		var versions []string
		for _, version := range b.Versions {
			text := version.Task
			if version.For != "" {
				text += " for " + version.For
			}
			if version.State != supervisor.TaskRunning {
				text += " (" + string(version.State) + ")"
			}
			versions = append(versions, text)
		}
		return screen.Row{Cells: []screen.Span{
			plain(b.Name), styled(styles[b.State], string(b.State)), plain(string(b.Kind)), plain(strconv.Itoa(b.CanMask)),
			plain(strings.Join(versions, ", ")), plain(strings.Join(b.Spares, ", ")),
		}}
	})
}
