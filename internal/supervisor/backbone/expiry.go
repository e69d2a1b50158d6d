package backbone

import (
	"crypto/x509"
	"time"
)

// CertificateExpiry is when this host's certificate runs out, unless it is
// renewed first. It is zero on a host that has none.
func (b *Backbone) CertificateExpiry() time.Time {
	s, _ := b.current()
	certificate, err := x509.ParseCertificate(s.Certificate)
	if err != nil {
		return time.Time{}
	}
	return certificate.NotAfter
}
