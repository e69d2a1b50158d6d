package valid

import "slices"

// Graph says what waits for what. The zero value is empty.
type Graph[V comparable] struct {
	order []V
	edges map[V][]V
}

// Add records that from waits for to.
func (g *Graph[V]) Add(from, to V) {
	if g.edges == nil {
		g.edges = map[V][]V{}
	}
	if g.edges[from] == nil {
		g.order = append(g.order, from)
	}
	g.edges[from] = append(g.edges[from], to)
}

// Cycle returns the vertices of some cycle, in order, or nil if there is none.
func (g *Graph[V]) Cycle() []V {
	var path []V
	onPath, done := map[V]bool{}, map[V]bool{}
	var visit func(V) bool
	visit = func(vertex V) bool {
		if onPath[vertex] {
			path = path[slices.Index(path, vertex):]
			return true
		}
		if done[vertex] {
			return false
		}
		path, onPath[vertex] = append(path, vertex), true
		if slices.ContainsFunc(g.edges[vertex], visit) {
			return true
		}
		path, onPath[vertex], done[vertex] = path[:len(path)-1], false, true
		return false
	}
	if !slices.ContainsFunc(g.order, visit) {
		return nil
	}
	return path
}
