// Package trust makes and checks the cluster's certificates.
//
// A peer must hold a certificate of the cluster's authority and a key that the roster lists.
// The roster alone says who a key is and whether it votes, so removing a host locks it out
// at once, even a former voter that kept the authority's key.
package trust

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"slices"
	"time"

	"rel/internal/supervisor/backbone/internal/roster"
)

var errKey = errors.New("the key is missing or malformed")

// Key is the seed of an Ed25519 key.
type Key []byte

// NewKey returns a random key.
func NewKey() Key {
	key := make(Key, ed25519.SeedSize)
	_, _ = rand.Read(key) // never fails
	return key
}

func (k Key) private() (ed25519.PrivateKey, error) {
	if len(k) != ed25519.SeedSize {
		return nil, errKey
	}
	return ed25519.NewKeyFromSeed(k), nil
}

// Public returns the public key, or nil if k is malformed.
func (k Key) Public() []byte {
	private, err := k.private()
	if err != nil {
		return nil
	}
	return private[ed25519.SeedSize:]
}

// Fingerprint is how the roster lists the key.
func (k Key) Fingerprint() roster.Fingerprint { return roster.FingerprintOf(k.Public()) }

// SelfSigned returns an authority's certificate for a key. A host with no other presents one to prove its key.
func SelfSigned(key Key, name string) ([]byte, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Unix(0, 0),
		NotAfter:              time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280: no expiry
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	return sign(template, template, key.Public(), key)
}

// Issue signs a host's certificate.
func Issue(authority []byte, authorityKey Key, name string, public []byte, lifetime time.Duration) ([]byte, error) {
	parent, err := x509.ParseCertificate(authority)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	return sign(&x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		NotBefore:   now,
		NotAfter:    now.Add(lifetime),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}, parent, public, authorityKey)
}

func sign(template, parent *x509.Certificate, public []byte, signer Key) ([]byte, error) {
	private, err := signer.private()
	if err != nil || len(public) != ed25519.PublicKeySize {
		return nil, errKey
	}
	return x509.CreateCertificate(rand.Reader, template, parent, ed25519.PublicKey(public), private)
}

// Due reports whether a certificate has used two thirds of its life.
func Due(certificate []byte, now time.Time) bool {
	parsed, err := x509.ParseCertificate(certificate)
	return err != nil || now.After(parsed.NotAfter.Add(-parsed.NotAfter.Sub(parsed.NotBefore)/3))
}

// Identity is what a host presents: its key, its certificate, and the authority's after it.
type Identity struct {
	Key   Key
	Chain [][]byte
}

// Peer is what the other side of a connection has proved.
type Peer struct {
	Key       roster.Fingerprint
	Authority roster.Fingerprint // empty unless that authority signed the peer's certificate
	Expires   time.Time
}

// PeerOf examines a handshake. Start dates are ignored, since a host may boot with its clock far behind.
func PeerOf(state tls.ConnectionState) Peer {
	chain := state.PeerCertificates
	if len(chain) == 0 {
		return Peer{}
	}
	public, ok := chain[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return Peer{}
	}
	peer := Peer{Key: roster.FingerprintOf(public), Expires: chain[0].NotAfter}
	if len(chain) == 2 && chain[0].CheckSignatureFrom(chain[1]) == nil {
		peer.Authority = roster.FingerprintOf(chain[1].Raw)
	}
	return peer
}

// Config returns a mutual TLS configuration for either end. Both must name the same protocol.
// If voters are given, the peer must be one of them; if not, the caller examines it after the handshake.
func Config(protocol string, identity func() Identity, voters ...roster.Contact) *tls.Config {
	present := func() (*tls.Certificate, error) {
		current := identity()
		private, err := current.Key.private()
		return &tls.Certificate{Certificate: current.Chain, PrivateKey: private}, err
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{protocol},
		SessionTicketsDisabled: true,
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // VerifyConnection checks pinned keys in place of host names.
		GetCertificate:         func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return present() },
		GetClientCertificate:   func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return present() },
		VerifyConnection: func(state tls.ConnectionState) error {
			if state.NegotiatedProtocol != protocol {
				return errors.New("the peer speaks another protocol")
			}
			peer := PeerOf(state)
			pinned := func(c roster.Contact) bool {
				return peer.Authority != "" && c.Authority == peer.Authority && c.Key == peer.Key
			}
			if len(voters) > 0 && !slices.ContainsFunc(voters, pinned) {
				return errors.New("the peer's certificate is not that of a voter of this cluster")
			}
			return nil
		},
	}
}
