package conformance

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"rel/internal/units"
)

// route is one way for a message to get from one worker to another.
type route struct {
	name     string
	from, to remote
	message  Message
}

// traffic is every route between a task and the test.
type traffic struct {
	f      *fixture
	routes []route
	round  int
}

func (x *traffic) add(direction string, from, to remote, ip string) {
	x.f.Helper()
	at := ask[Addresses](to, "Listen", ip)
	for kind, message := range map[string]Message{
		"established TCP": {Network: "tcp", Address: at.TCP, Reuse: true},
		"new TCP":         {Network: "tcp", Address: at.TCP},
		"UDP":             {Network: "udp", Address: at.UDP},
	} {
		x.routes = append(x.routes, route{fmt.Sprint(kind, " ", direction, " ", ip), from, to, message})
	}
}

func (f *fixture) traffic(inside remote, addresses map[string]string) *traffic {
	f.Helper()
	x, outside := &traffic{f: f}, f.localWorker()
	for task, host := range addresses {
		x.add("in to", outside, inside, task)
		x.add("out to", inside, outside, host)
	}
	return x
}

func (x *traffic) send(r route) {
	r.message.Text = fmt.Sprint(r.name, x.round)
	ask[Nothing](r.from, "Send", r.message)
}

func (x *traffic) arrived(r route) bool {
	return ask[bool](r.to, "Received", fmt.Sprint(r.name, x.round))
}

func (x *traffic) wantFlowing() {
	x.f.Helper()
	x.round++
	for _, r := range x.routes {
		polls := 0
		x.f.eventually(r.name+" flows", func() bool {
			if polls%50 == 0 {
				x.send(r)
			}
			polls++
			return x.arrived(r)
		})
	}
}

func (x *traffic) wantCut() {
	x.f.Helper()
	x.round++
	for _, r := range x.routes {
		x.send(r)
	}
	x.f.never("traffic crosses the cut", func() bool {
		i := slices.IndexFunc(x.routes, x.arrived)
		if i >= 0 {
			x.f.Log(x.routes[i].name, "arrived")
		}
		return i >= 0
	})
}

// cutAndMend isolates a task, restarts the driver, and reconnects the task.
func cutAndMend(t *task, x *traffic) *task {
	f := t.f
	instance := t.Status().Current
	x.wantFlowing()
	f.must(t.Isolate(f.ctx(), true))
	f.must(t.Isolate(f.ctx(), true))
	f.close()
	x.wantCut()
	f.open()
	t = f.attach(t.spec)
	x.wantCut()
	f.must(t.Isolate(f.ctx(), false))
	f.must(t.Isolate(f.ctx(), false))
	x.wantFlowing()
	t.wantCurrent(instance)
	return t
}

func loopbacks() map[string]string { return map[string]string{"127.0.0.1": "127.0.0.1", "::1": "::1"} }

func isolation(f *fixture) {
	t := f.attach(f.workerSpec("a"))
	t.start()
	t = cutAndMend(t, f.traffic(f.connect(t.spec), loopbacks()))

	f.must(t.Isolate(f.ctx(), true))
	bystander := f.attach(f.workerSpec("b"))
	bystander.start()
	f.traffic(f.connect(bystander.spec), loopbacks()).wantFlowing()

	f.must(t.Kill(f.ctx()))
	t.start()
	f.traffic(f.connect(t.spec), loopbacks()).wantFlowing()
	f.must(t.Kill(f.ctx()))

	agent := f.handOver(orders{Spec: t.spec, Isolate: true})
	agent.kill()
	x := f.traffic(f.connect(t.spec), loopbacks())
	x.routes = slices.DeleteFunc(x.routes, func(r route) bool { return r.message.Reuse })
	x.wantCut()
}

func startIsolated(f *fixture) {
	for name, network := range map[string]netip.Prefix{"plain": {}, "networked": netip.MustParsePrefix("10.90.1.2/30")} {
		spec := f.workerSpec(name)
		spec.Network = network
		t := f.attach(spec)
		interfaces := func() []string { return ask[[]string](f.connect(spec), "Interfaces", Nothing{}) }
		f.must(t.Isolate(f.ctx(), true))
		t.startWith(units.StartOptions{Isolated: true})
		if got := interfaces(); !slices.Equal(got, []string{"lo"}) {
			f.Fatalf("%s: an isolated start has interfaces %v", name, got)
		}
		x := f.traffic(f.connect(spec), loopbacks())
		x.routes = slices.DeleteFunc(x.routes, func(r route) bool { return r.message.Reuse })
		x.wantCut()

		t = f.reopen(t)
		f.must(t.Isolate(f.ctx(), true))
		if err := t.Isolate(f.ctx(), false); !errors.Is(err, units.ErrNeedsRestart) {
			f.Fatalf("%s: reconnecting gave %v", name, err)
		}
		f.must(t.Stop(f.ctx()))
		t.start()
		addresses := loopbacks()
		if network.IsValid() {
			addresses = map[string]string{"10.90.1.2": "10.90.1.1"}
		}
		f.traffic(f.connect(spec), addresses).wantFlowing()
	}
}

func network(f *fixture) {
	hostHas := func(address netip.Prefix) bool {
		addresses, err := net.InterfaceAddrs()
		f.must(err)
		return slices.ContainsFunc(addresses, func(a net.Addr) bool { return a.String() == address.String() })
	}
	spec := f.workerSpec("a")
	t := f.attach(spec)
	var hosts []netip.Prefix
	for _, prefix := range []string{"10.90.0.2/30", "fd90::2/126"} {
		spec.Network = netip.MustParsePrefix(prefix)
		host := spec.Network.Addr().Prev()
		hosts = append(hosts, netip.PrefixFrom(host, spec.Network.Bits()))
		f.must(t.Update(f.ctx(), spec))
		t.spec = spec
		t.start()
		t = cutAndMend(t, f.traffic(f.connect(spec), map[string]string{spec.Network.Addr().String(): host.String()}))
		f.must(t.Stop(f.ctx()))
	}
	f.must(t.Release(f.ctx()))
	if i := slices.IndexFunc(hosts, hostHas); i >= 0 {
		f.Errorf("after Release the host still has %s", hosts[i])
	}
}
