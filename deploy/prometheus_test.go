package deploy_test

import (
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

func TestAlertsFireWhenTheyShould(t *testing.T) {
	need(t, "promtool")
	shell{dir: "prometheus"}.run(t, "promtool", "test", "rules", "alerts_test.yml")
}

func TestEveryAlertHasATestAndARemedy(t *testing.T) {
	tests, manual := readFile(t, "prometheus/alerts_test.yml"), readFile(t, checkout, "docs/monitoring.md")
	for _, m := range regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(readFile(t, "prometheus/alerts.yml"), -1) {
		if !strings.Contains(tests, "alertname: "+m[1]+"\n") || !strings.Contains(manual, "| `"+m[1]+"`") {
			t.Errorf("%s is missing from alerts_test.yml or docs/monitoring.md", m[1])
		}
	}
}

func TestPrometheusScrapesAClusterUnderContention(t *testing.T) {
	need(t, "prometheus", "promtool")
	addresses := freeAddresses(t, 4)
	nodes, secrets := startNodes(t, addresses[:3])
	server := startPrometheus(t, addresses[3], addresses[:3], secrets)
	contend(t, nodes)
	eventually(t, func() error { return server.above(`sum(up{job="paxosd"})`, 2) })

	t.Run("the conflict rate is above zero", func(t *testing.T) {
		eventually(t, func() error { return server.above(`sum(rate(paxosd_conflicts_total[1m]))`, 0) })
	})
	t.Run("every query of the dashboard returns data", func(t *testing.T) {
		for _, query := range dashboardQueries(t) {
			eventually(t, func() error { return server.above(query, -1) })
		}
	})
	// promtool's tests make up their own series, so they would pass with a misspelt name.
	t.Run("every node has every metric that an alert or the manual names", func(t *testing.T) {
		text := readFile(t, "prometheus/alerts.yml") + readFile(t, checkout, "docs/monitoring.md")
		for _, name := range regexp.MustCompile(`paxosd_[a-z_]+`).FindAllString(text, -1) {
			check(t, server.above(fmt.Sprintf(`count(count by (instance) ({__name__=~"%s(_count)?"}))`, name), 2))
		}
	})
	t.Run("every standing has an alert, and every alert a standing that exists", func(t *testing.T) {
		var reasons []string
		for _, m := range regexp.MustCompile(`reason=~?"(.*?)"`).FindAllStringSubmatch(readFile(t, "prometheus/alerts.yml"), -1) {
			reasons = append(reasons, strings.Split(m[1], "|")...)
		}
		var served struct{ Data []string }
		check(t, server.getJSON("/api/v1/label/reason/values?match[]=paxosd_standing", &served))
		slices.Sort(reasons)
		if !slices.Equal(reasons, served.Data) {
			t.Errorf("the alerts name %q, and the nodes %q", reasons, served.Data)
		}
	})
	t.Run("the alerts are loaded", func(t *testing.T) {
		check(t, server.hasRules(strings.Count(readFile(t, "prometheus/alerts.yml"), "- alert:")))
	})
	t.Run("promtool finds no fault in the metrics", func(t *testing.T) {
		for _, node := range nodes {
			metrics, err := node.get("/metrics")
			check(t, err)
			lint := shell{}.command("promtool", "check", "metrics")
			lint.Stdin = strings.NewReader(metrics)
			if out, err := lint.CombinedOutput(); err != nil || len(out) > 0 {
				t.Errorf("promtool check metrics: %v\n%s", err, out)
			}
		}
	})
}

// startNodes uses TLS, without which there is no certificate to report on.
func startNodes(t *testing.T, addresses []string) (nodes []endpoint, secrets string) {
	paxosd, sh := proctest.Command(t).Path, shell{dir: t.TempDir()}
	token := sh.run(t, paxosd, "secret", "--print", "token")
	sh.run(t, paxosd, "secret", "secret")
	sh.run(t, paxosd, "secret", "--access", "access", "--grant", "read", "reader")
	check(t, proctest.WriteCertificates(filepath.Join(sh.dir, "tls"), "127.0.0.1"))
	var peers []string
	for i, address := range addresses {
		peers = append(peers, fmt.Sprintf("n%d=%s", i+1, address))
	}
	for i, address := range addresses {
		id := fmt.Sprint("n", i+1)
		proctest.Start(t, sh.command(paxosd, "serve", "--id", id, "--data", id, "--listen", address, "--peers", strings.Join(peers, ","),
			"--secret-file", "secret", "--token-file", "token", "--access-file", "access",
			"--tls-cert", "tls.crt", "--tls-key", "tls.key", "--tls-ca", "tls.ca"))
		nodes = append(nodes, endpoint{"https://" + address, token})
	}
	for _, node := range nodes {
		eventually(t, node.ready)
	}
	return nodes, sh.dir
}

// contend appends through every node at once until the test ends.
func contend(t *testing.T, nodes []endpoint) {
	var clients sync.WaitGroup
	var values atomic.Int64
	for _, node := range nodes {
		clients.Go(func() {
			for t.Context().Err() == nil {
				if err := node.append(int(values.Add(1))); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	t.Cleanup(clients.Wait)
}

type prometheus struct{ endpoint }

// startPrometheus runs the shipped configuration, with other targets, TLS and a shorter interval.
func startPrometheus(t *testing.T, address string, nodes []string, secrets string) prometheus {
	config := readFile(t, "prometheus/prometheus.yml")
	changes := map[string]string{
		"/secrets/reader/token": filepath.Join(secrets, "reader"),
		"interval: 5s":          "interval: 1s",
		"static_configs:":       "scheme: https\n    tls_config: {ca_file: " + filepath.Join(secrets, "tls.ca") + "}\n    static_configs:",
	}
	for i, node := range nodes {
		changes[fmt.Sprintf("n%d:7701", i+1)] = node
	}
	for old, replacement := range changes {
		if !strings.Contains(config, old) {
			t.Fatalf("prometheus.yml no longer holds %q", old)
		}
		config = strings.ReplaceAll(config, old, replacement)
	}
	dir := t.TempDir()
	writeFile(t, dir, "alerts.yml", readFile(t, "prometheus/alerts.yml"))
	proctest.Start(t, shell{}.command("prometheus", "--config.file", writeFile(t, dir, "prometheus.yml", config),
		"--storage.tsdb.path", filepath.Join(dir, "data"), "--web.listen-address", address))
	return prometheus{endpoint{address: address}}
}

// above tells whether the query gives at least one series, and only finite numbers above floor.
func (p prometheus) above(query string, floor float64) error {
	var reply struct {
		Data struct{ Result []struct{ Value [2]any } }
	}
	if err := p.getJSON("/api/v1/query?query="+url.QueryEscape(query), &reply); err != nil {
		return err
	}
	if len(reply.Data.Result) == 0 {
		return fmt.Errorf("%s gives no data", query)
	}
	for _, series := range reply.Data.Result {
		value, err := strconv.ParseFloat(fmt.Sprint(series.Value[1]), 64)
		if err != nil || math.IsNaN(value) || math.IsInf(value, 0) || value <= floor {
			return fmt.Errorf("%s gives %v, want a number above %v", query, series.Value[1], floor)
		}
	}
	return nil
}

func (p prometheus) hasRules(want int) error {
	var reply struct {
		Data struct{ Groups []struct{ Rules []any } }
	}
	if err := p.getJSON("/api/v1/rules", &reply); err != nil {
		return err
	}
	if groups := reply.Data.Groups; len(groups) != 1 || len(groups[0].Rules) != want {
		return fmt.Errorf("the rules are %v, want one group of %d", groups, want)
	}
	return nil
}

// dashboardQueries gives each query as Grafana would send it.
func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	check(t, json.Unmarshal([]byte(readFile(t, "grafana/dashboards/paxosd.json")), &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	variables := strings.NewReplacer("$job", "paxosd", "$__rate_interval", "20s")
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	labelValues := regexp.MustCompile(`^label_values\((\w+), (\w+)\)$`)
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, labelValues.ReplaceAllString(variable.Query, `$1{$2!=""}`))
		}
	}
	return queries
}
