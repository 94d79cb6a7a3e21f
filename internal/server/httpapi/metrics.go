package httpapi

import (
	"bytes"
	"errors"
	"net/http"
	"sync"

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
		handler: oneAtATime(promhttp.HandlerFor(registry, promhttp.HandlerOpts{})),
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

// oneAtATime lets h make only one reply at a time, because gathering and compressing the metrics takes over a
// megabyte. The reply is buffered, and sent after the lock is released, so a slow client holds up no other.
func oneAtATime(h http.Handler) http.Handler {
	var turn sync.Mutex
	render := func(w http.ResponseWriter, r *http.Request) {
		turn.Lock()
		defer turn.Unlock()
		if r.Context().Err() == nil {
			h.ServeHTTP(w, r)
		}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reply := &bufferedReply{ResponseWriter: w}
		render(reply, r)
		_, _ = reply.body.WriteTo(w)
	})
}

// A bufferedReply collects its body instead of sending it.
type bufferedReply struct {
	http.ResponseWriter
	body bytes.Buffer
}

func (w *bufferedReply) Write(p []byte) (int, error) { return w.body.Write(p) }
