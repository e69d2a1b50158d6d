package hub

import (
	"crypto/subtle"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"rel/internal/supervisor/backbone/internal/embedded"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

// door decides who may connect, and what they may say and hear.
type door Hub

func (d *door) Check(client server.ClientAuthentication) bool {
	options, handshake := client.GetOpts(), client.GetTLSConnectionState()
	if handshake == nil {
		return subtle.ConstantTimeCompare([]byte(options.Token), []byte(d.secret)) == 1
	}
	now, r, peer := time.Now(), d.config.Roster(), trust.PeerOf(*handshake)
	member, known := r.Holder(peer.Key)
	key, applicant := string(peer.Key), options.Username == applicantUser
	var say, hear []string
	if applicant {
		// A member applies too, to renew its certificate.
		if _, invited := r.Invitation(roster.FingerprintOf([]byte(options.Password)), now); key == "" || !known && !invited {
			return false
		}
		say, hear = []string{"ask." + key + "." + string(Join) + ".*"}, []string{"answer." + key + ".*"}
	} else {
		if !known || peer.Authority != roster.FingerprintOf(r.Authority) || now.After(peer.Expires) {
			return false
		}
		say = []string{"ask." + key + ".*.*", "tell.*." + embedded.Token(member.Name) + ".*"}
		hear = []string{"answer." + key + ".*", "direct." + key + ".*", "feed.*", toldSubject(member.Name)}
	}
	client.RegisterUser(&server.User{Username: key, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: say},
		Subscribe: &server.SubjectPermission{Allow: hear},
	}})
	d.mu.Lock()
	defer d.mu.Unlock()
	d.guests[client.GetID()] = guest{member.Name, peer.Key, applicant, now}
	return true
}
