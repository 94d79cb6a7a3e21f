package server

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"paxosd/internal/engine/connlimit"
	"paxosd/internal/server/access"
)

// registerMetrics adds those of the port. certificates may be nil.
func registerMetrics(registry *prometheus.Registry, connections *connlimit.Connections, certificates *access.Certificates) {
	factory := promauto.With(registry)
	gauge := func(name, help string, value func() int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	gauge("paxosd_client_connections", "Connections that clients keep open.", connections.Clients)
	gauge("paxosd_client_connections_limit", "How many they may keep open.", connections.ClientLimit)
	factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "paxosd_connections_refused_total", Help: "Connections that were closed for lack of room.",
	}, func() float64 { return float64(connections.Refused()) })
	if certificates != nil {
		gauge("paxosd_tls_certificate_expiry_timestamp_seconds", "When this node's certificate expires, in Unix time.",
			func() int { return int(certificates.Expiry().Unix()) })
	}
}
