package bench

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// A trio is three hosts, of which one at a time has a floating address.
type trio struct {
	*witness
	hosts []*testhost.Host
	// period is how often the subject with the address reports.
	period time.Duration
}

const exactReports, idleReports = time.Millisecond, 50 * time.Millisecond

func newTrio(b *testing.B, period time.Duration) trio {
	b.Helper()
	lab := testhost.NewLab(b, "keepalived", "pacemaker", "pacemaker-cli-utils", "corosync", "resource-agents")
	hosts := lab.BootAll("alpha", "beta", "gamma")
	return trio{newWitness(b, lab, hosts...), hosts, period}
}

// floating is the command of a subject that serves while its host has the address.
func (t trio) floating(h *testhost.Host) string {
	return t.command(h.Name, "-a", testhost.SpareIP, "-p", strconv.FormatInt(t.period.Microseconds(), 10))
}

// host gives nil for the name of any subject but the floating ones.
func (t trio) host(name string) *testhost.Host {
	if i := slices.IndexFunc(t.hosts, func(h *testhost.Host) bool { return h.Name == name }); i >= 0 {
		return t.hosts[i]
	}
	return nil
}

// soleServer waits until one host, and no other, has served for a while.
func (t trio) soleServer() (server *testhost.Host) {
	t.b.Helper()
	const while = 1500 * time.Millisecond
	testhost.Eventually(t.b, "one host to serve", func() error {
		start, names := now()-while, map[string]bool{}
		reports := t.since(start, func(r report) bool { return t.host(r.name) != nil })
		for _, r := range reports {
			names[r.name] = true
		}
		if len(names) != 1 || reports[0].at > start+while/10 || reports[len(reports)-1].at < now()-while/10 {
			return fmt.Errorf("lately these have served: %v", names)
		}
		server = t.host(reports[0].name)
		return nil
	})
	return server
}

// startReL forms a cluster of three voters, whose policy has the group web besides what is given.
func (t trio) startReL(policy string) []*rig.Agent {
	t.b.Helper()
	agents := rig.InstallAll(t.b, t.hosts, rig.Systemd)
	rig.Form(agents...)
	members := ""
	for _, h := range t.hosts {
		policy += declareTask("web-"+h.Name, t.floating(h), "NODE "+h.Name)
		members += "TASK web-" + h.Name + ", "
	}
	agents[0].SetPolicy(policy + fmt.Sprintf("GROUP web IS %sEXCLUSIVE, ADDRESS \"%s/24\" END GROUP\n", members, testhost.SpareIP))
	return agents
}

// startKeepalived has the subject run on all hosts, as keepalived moves only the address.
func (t trio) startKeepalived(settings string) {
	t.b.Helper()
	for _, h := range t.hosts {
		h.WriteFile("/etc/keepalived/keepalived.conf", fmt.Sprintf(`vrrp_instance web {
	interface %s
	virtual_router_id 1
	%s
	virtual_ipaddress {
		%s/24
	}
}
`, testhost.Interface, settings, testhost.SpareIP))
		startUnderSystemd(h, t.floating(h))
		h.MustRun("systemctl", "start", "keepalived")
	}
}

// startPacemaker forms a cluster that has the group web besides the resources and constraints given.
// It has no fencing, so it waits for no power switch.
func (t trio) startPacemaker(totem, resources, constraints string) {
	t.b.Helper()
	var nodes strings.Builder
	for i, h := range t.hosts {
		fmt.Fprintf(&nodes, "node {\nname: %s\nnodeid: %d\nring0_addr: %s\n}\n", h.Name, i+1, h.IP)
	}
	for _, h := range t.hosts {
		h.WriteFile("/etc/corosync/corosync.conf", fmt.Sprintf(`totem {
version: 2
cluster_name: bench
%s
}
system {
allow_knet_handle_fallback: yes
sched_rr: no
}
logging {
to_syslog: yes
}
quorum {
provider: corosync_votequorum
}
nodelist {
%s}
`, totem, &nodes))
		h.WriteFile("/etc/systemd/system/subject.service", "[Service]\nExecStart="+t.floating(h)+"\n")
		// Its throttle would take the load of all hosts for that of one.
		h.WriteFile("/etc/default/pacemaker", "PCMK_node_action_limit=20\n")
		h.Sh("systemctl stop pacemaker corosync; rm -f /var/lib/pacemaker/cib/* /var/lib/corosync/*; systemctl start pacemaker")
	}
	t.awaitPacemaker()
	first := t.hosts[0]
	first.WriteFile("/root/cib.xml", fmt.Sprintf(`<configuration>
<crm_config><cluster_property_set id="options">
	<nvpair id="fencing" name="stonith-enabled" value="false"/>
	<nvpair id="throttle" name="load-threshold" value="10000%%"/>
</cluster_property_set></crm_config>
<resources><group id="web">
	<meta_attributes id="web-meta"><nvpair id="stay" name="resource-stickiness" value="100"/></meta_attributes>
	<primitive id="address" class="ocf" provider="heartbeat" type="IPaddr2">
		<instance_attributes id="address-settings"><nvpair id="ip" name="ip" value="%s"/></instance_attributes>
	</primitive>
	<primitive id="subject" class="systemd" type="subject"/>
</group>%s</resources>
<constraints>%s</constraints>
</configuration>`, testhost.SpareIP, resources, constraints))
	first.MustRun("cibadmin", "--modify", "--allow-create", "--scope", "configuration", "--xml-file", "/root/cib.xml")
}

// awaitPacemaker returns once every host sees all three online, and nothing is left to do.
func (t trio) awaitPacemaker() {
	t.b.Helper()
	for _, h := range t.hosts {
		h.WaitFor(`crm_mon -1 | grep 'Online: \[ alpha beta gamma \]'; crm_mon -1 | grep 'Current DC.*with quorum'`)
	}
	t.hosts[0].WaitFor("crm_resource --wait --timeout=20s")
}
