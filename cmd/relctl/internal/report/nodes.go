package report

import (
	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

func nodeRank(n control.Node) rank {
	switch {
	case n.State != supervisor.NodeUp:
		return troubled
	case n.Maintenance:
		return notable
	}
	return calm
}

func nodes(s *screen.Screen, status control.Status, detail Detail) {
	columns := []screen.Column{
		{Title: "NODE"}, {Title: "STATE"}, {Title: "ROLE", Spare: 1}, {Title: "VERSION", Spare: 5},
		{Title: "REBOOTS", Right: true, Spare: 2}, {Title: "ERRORS", Right: true, Spare: 4}, {Title: "ALPHA", Right: true, Spare: 3},
	}
	list(s, detail, columns, status.Nodes, nodeRank, func(n control.Node) string { return string(n.State) }, func(n control.Node) screen.Row {
		style, role, version := screen.Good, "", ""
		if nodeRank(n) == troubled {
			style = screen.Bad
		}
		if n.Voter {
			role = "voter"
		}
		if n.Version != status.Version || detail == Selected {
			version = n.Version
		}
		return screen.Row{
			Cells: []screen.Span{plain(n.Name), styled(style, string(n.State)), plain(role), plain(version), number(n.Reboots), number(n.Errors), score(n.Alpha, n.Threshold)},
			Notes: commonNotes(n.Reason, n.Maintenance),
		}
	})
}
