// Package liveness gives each node a lease, and declares a node down only once
// that lease has lapsed. It uses neither the disk nor the log's leader.
//
// # Leases
//
// Ten times per time-out T, or six in a large cluster, every node asks every
// voter for a lease of length L, a little less than T. A grant runs for L from
// when the request was sent.
// The node holds a lease for as long as it has grants from a majority. When the
// lease lapses the node's term is over, whatever answers arrive afterwards: the
// agent must announce a new term through the log once it has a lease again.
//
// A node that has had no answer to two requests asks that voter for nothing
// until it hears from it. So a node that can send but not receive falls silent
// too, and is declared down two requests later than one that is dead.
//
// # Verdicts
//
// With each grant a voter notes when the node is clear: L after the request
// arrived, plus the time K that the node needs to kill its exclusive tasks. A
// voter that has granted a node nothing for T polls all voters. Each agrees if
// it too has granted nothing for T, and the node has been clear for the poll's
// window W. A majority that agrees within W makes the verdict, which names the
// term that was configured when the poll was sent.
//
// Say the poll was sent at p, and the node held a lease at some moment between
// p-K and p. The majority that granted it and the majority that agreed share a
// voter. That voter agreed between p and p+W, so the node was clear by p, so
// the grant had run out by p-K: a contradiction. The term began before p, as it
// was configured by then. So it ended by p-K, and its tasks are dead by p.
//
// Only lengths of time are compared, each on one clock. Voters wait 1/32 longer
// than they must, which covers clocks that are each wrong by 1%. L is
// 31/32 T - W - K, with W = T/10 and K = 100 ms, so the verdict comes at T.
//
// # Changes of the time-out
//
// Hosts see a change at different moments, so the argument does not use the
// configured T: a request says what it asks for, the answer what was granted,
// and the voter's note follows the grant.
//
// # Voters that restart
//
// A voter grants no more than Config.Longest, and on starting assumes that it
// has just granted that much to everyone. Requests say how long the node's
// earlier leases can still run. The first that was provably sent after the
// start replaces the assumption for that node.
//
// # Changes of the voters
//
// Majorities of different sets need not share a voter. So until a change is
// settled, a verdict needs a majority of the new set and of each former one, and
// the log takes it only in the epoch of its poll. A lease needs only the voters
// that its node knows of. Its epoch is no later than the verdict's, or the node
// has read the verdict.
//
// A voter that has seen the change ignores polls from earlier epochs. It grants
// requests from them only until all such grants have run out; from then on it
// has retired those epochs. The change is settled when a majority of each set
// has. Of a lease and a later poll, then, either the poll used the set of the
// lease too, or a majority of that set refuses the lease.
//
// A former voter that is gone counts as agreeing once its longest possible grant
// has run out. Otherwise a set that had lost its majority would hold up all verdicts.
//
// # Assumptions
//
// Clocks count through suspension and keep their rate to 1%. Voters do not lie,
// and the transport says truly who sent a message; it may lose, delay, repeat
// and reorder them. A host's Config.Epoch and Config.Longest never go back, even
// across a restart. A voter that is gone grants nothing.
//
// A node that reaches only a minority loses its lease. It is not declared down
// unless a majority of the voters, alive and in touch, has stopped hearing it.
package liveness
