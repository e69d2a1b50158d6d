package tenure

import (
	"context"
	"slices"
	"sync"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/liveness"
)

// configure tells the monitor what the log says of the cluster.
func (s *standing) configure(ctx context.Context) {
	var saver sync.WaitGroup
	defer saver.Wait()
	sub := s.Ledger.Subscribe()
	defer sub.Close()

	// The monitor is given no voters, and no longest time-out, that a restart
	// could forget. Saving them must not hold up the rest, as disks stall.
	saved := s.Ledger.SavedCluster()
	saves := make(chan supervisor.Cluster)
	saving := false
	var last liveness.Config
	for {
		var config liveness.Config
		var logged supervisor.Cluster
		s.Ledger.ReadAgreed(func(state *supervisor.State) {
			if logged = state.Cluster; logged.Epoch == saved.Epoch {
				saved.Former = logged.Former
			}
			config = s.configuration(state, saved)
		})
		if !saving && (logged.Epoch != saved.Epoch || logged.LongestTimeout != saved.LongestTimeout) {
			saving = true
			saver.Go(func() {
				for !s.Ledger.Save() && notice.Pause(ctx, time.Second) {
					s.Logger.Debug("trying the snapshot again")
				}
				select {
				case saves <- s.Ledger.SavedCluster():
				case <-ctx.Done():
				}
			})
		}
		if len(config.Voters) > 0 && saved.Lineage == s.Log.Cluster().ID && !config.Equal(last) {
			if err := s.monitor.Configure(config); err != nil {
				s.Logger.Error("cannot watch the other hosts", "error", err)
			}
			if anyReturned(last.Nodes, config.Nodes) {
				s.Addresses.announceAll()
			}
			last = config
		}
		select {
		case <-sub.Signal:
		case saved = <-saves:
			saving = false
		case <-ctx.Done():
			return
		}
	}
}

func (s *standing) configuration(state *supervisor.State, cluster supervisor.Cluster) liveness.Config {
	config := liveness.Config{
		Self: s.node, Voters: cluster.Voters, Epoch: cluster.Epoch, Former: slices.Clone(cluster.Former),
		Timeout: state.NodeTimeout(&supervisor.Node{}), Longest: max(cluster.LongestTimeout, supervisor.DefaultNodeTimeout),
		Heartbeat: state.Program().NodeHeartbeat, Nodes: make(map[string]liveness.Node, state.Members()),
	}
	for _, node := range state.AllNodes() {
		if node.Member {
			config.Nodes[node.Name] = liveness.Node{Term: node.Term, Timeout: node.LongTimeout, Down: !node.Up}
		}
	}
	for _, name := range slices.Concat(cluster.Former...) {
		if node := state.Nodes[name]; node == nil || !node.Member || node.Removed {
			config.Gone = append(config.Gone, name)
		}
	}
	return config
}

// anyReturned is true when a partition has healed, after which neighbours may
// still point at the host that had an address before.
func anyReturned(before, after map[string]liveness.Node) bool {
	for name, node := range after {
		if before[name].Down && !node.Down {
			return true
		}
	}
	return false
}
