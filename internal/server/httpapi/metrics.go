package httpapi

import (
	"errors"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

type metrics struct {
	durations *prometheus.HistogramVec
	errors    *prometheus.CounterVec
	handler   http.Handler
}

func newMetrics(registry *prometheus.Registry, watchers *quota) *metrics {
	for _, collector := range []prometheus.Collector{
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	} {
		if err := registry.Register(collector); err != nil && !errors.As(err, new(prometheus.AlreadyRegisteredError)) {
			panic(err)
		}
	}
	factory := promauto.With(registry)
	m := &metrics{
		durations: factory.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "paxosd_request_duration_seconds",
			Help:    "Time from a request's header to the end of its reply, failures included.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 2, 17),
		}, []string{"route"}),
		errors: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "paxosd_request_errors_total",
			Help: "Requests that were answered with an error, by its code.",
		}, []string{"code"}),
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
	}
	factory.NewGaugeFunc(prometheus.GaugeOpts{Name: "paxosd_watchers", Help: "Watches that are open."},
		func() float64 { return float64(watchers.used.Load()) })
	for _, kind := range kinds {
		m.errors.WithLabelValues(kind.code)
	}
	return m
}

// observer gives the function that records a route's durations, and makes its
// series exist.
func (m *metrics) observer(route string) func(seconds float64) {
	if route == "" {
		return func(float64) {}
	}
	return m.durations.WithLabelValues(route).Observe
}
