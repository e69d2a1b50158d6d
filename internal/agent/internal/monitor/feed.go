package monitor

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/listen"
	"rel/internal/notice"
)

const (
	// feedPause bounds what a page costs the agent, however much happens. An
	// update is sent even if it is empty, so that silence means a lost connection.
	feedPause = 500 * time.Millisecond
	// timelineEvents is the number of entries that the page keeps, and
	// scoreEvents the number that are searched for one entity's scores.
	timelineEvents = 2000
	scoreEvents    = 400
)

// update is one line of the feed: what has changed since the line before.
type update struct {
	// Status has no tasks, groups or blocks.
	Status control.Status `json:"status"`
	Leader string         `json:"leader,omitempty"`
	Tasks  []task         `json:"tasks,omitempty"`
	Gone   []string       `json:"gone,omitempty"`
	// Groups, Blocks and Unstored replace the last, unless they are nil.
	Groups   []control.Group `json:"groups"`
	Blocks   []control.Block `json:"blocks"`
	Unstored []control.Event `json:"unstored"`
	Events   []control.Event `json:"events,omitempty"`
}

type task struct {
	control.Task
	Troubled bool `json:"troubled"`
}

// viewer is what one browser has been sent.
type viewer struct {
	agent    *control.Client
	log      string
	tasks    map[string]control.Task
	groups   []control.Group
	blocks   []control.Block
	unstored []control.Event
	newest   uint64
}

var errOtherLog = errors.New("the host follows another log now")

// feed ends on any error. The page then connects again, and starts afresh.
func feed(w http.ResponseWriter, r *http.Request, agent *control.Client) {
	w.Header().Set("Content-Type", "application/x-ndjson")
	v, connection := &viewer{agent: agent}, http.NewResponseController(w)
	for {
		next, err := v.next(r.Context())
		if err != nil || connection.SetWriteDeadline(time.Now().Add(listen.WritePatience)) != nil ||
			json.NewEncoder(w).Encode(next) != nil || connection.Flush() != nil || !notice.Pause(r.Context(), feedPause) {
			return
		}
	}
}

func (v *viewer) next(ctx context.Context) (u update, err error) {
	cluster, err := v.agent.Cluster(ctx)
	if err != nil {
		return u, err
	}
	if v.log != "" && v.log != cluster.ID {
		return u, errOtherLog
	}
	if v.log = cluster.ID; cluster.Clustered {
		u.Leader = cluster.Leader
	}
	if u.Status, err = v.agent.Status(ctx); err != nil {
		return u, err
	}
	entries, err := events(ctx, v.agent, control.EventQuery{After: v.newest, Limit: timelineEvents})
	if err != nil {
		return u, err
	}
	unstored := []control.Event{}
	for _, e := range entries {
		if e.Unstored {
			unstored = append(unstored, e)
		} else {
			u.Events, v.newest = append(u.Events, e), e.Event
		}
	}
	u.Unstored = ifChanged(&v.unstored, unstored)
	u.Groups = ifChanged(&v.groups, u.Status.Groups)
	u.Blocks = ifChanged(&v.blocks, u.Status.Blocks)
	u.Tasks, u.Gone = v.changedTasks(u.Status.Tasks)
	u.Status.Tasks, u.Status.Groups, u.Status.Blocks = nil, nil, nil
	return u, nil
}

func ifChanged[T any](sent *[]T, current []T) []T {
	if reflect.DeepEqual(*sent, current) {
		return nil
	}
	*sent = current
	return current
}

func (v *viewer) changedTasks(tasks []control.Task) (changed []task, gone []string) {
	current := make(map[string]control.Task, len(tasks))
	for _, t := range tasks {
		if current[t.Name] = t; !reflect.DeepEqual(v.tasks[t.Name], t) {
			changed = append(changed, task{t, t.Troubled()})
		}
	}
	for name := range v.tasks {
		if _, kept := current[name]; !kept {
			gone = append(gone, name)
		}
	}
	v.tasks = current
	return changed, gone
}

func events(ctx context.Context, agent *control.Client, query control.EventQuery) ([]control.Event, error) {
	list := []control.Event{}
	err := agent.Events(ctx, query, func(e control.Event) error {
		list = append(list, e)
		return nil
	})
	return list, err
}
