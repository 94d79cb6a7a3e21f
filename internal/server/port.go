package server

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"paxosd/internal/engine/connlimit"
	"paxosd/internal/server/access"
)

// Listen opens a TCP port, or says in plain words why it cannot.
func Listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	var op *net.OpError
	switch {
	case err == nil:
		return listener, nil
	case errors.Is(err, syscall.EADDRINUSE):
		err = errors.New("the port is already in use, perhaps by another paxosd")
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		err = errors.New("that is not an address of this machine")
	case errors.As(err, &op):
		err = op.Err
	}
	return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
}

// IsLoopback reports whether only this machine can reach address.
func IsLoopback(address net.Addr) bool {
	tcp, ok := address.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}

// registerMetrics adds the metrics of the port's connections and certificate. certificates may be nil.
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
