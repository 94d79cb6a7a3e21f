package deploy_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"paxosd/internal/testing/proctest"
)

// An inventory runs the playbooks on a fleet, over SSH.
type inventory struct {
	fleet
	groups map[string]map[string]map[string]any // group, host, variable
	vars   map[string]any
}

func newInventory(t *testing.T) inventory {
	f := newFleet(t)
	need(t, "ansible-playbook")
	return inventory{f, map[string]map[string]map[string]any{}, map[string]any{
		"ansible_user":                 "admin",
		"ansible_ssh_private_key_file": f.keyFile(),
		"ansible_ssh_common_args":      "-F none -o StrictHostKeyChecking=accept-new -o UserKnownHostsFile=" + filepath.Join(f.dir, "known_hosts"),
	}}
}

func (v inventory) add(t *testing.T, group string, names ...string) (hosts []host) {
	if v.groups[group] == nil {
		v.groups[group] = map[string]map[string]any{}
	}
	for _, name := range names {
		h := v.boot(t, name)
		v.groups[group][name] = map[string]any{"ansible_host": h.ip}
		hosts = append(hosts, h)
	}
	return hosts
}

// play tells whether the playbook changed anything.
func (v inventory) play(t *testing.T, playbook string, args ...string) (changed bool, err error) {
	groups := map[string]any{"all": map[string]any{"vars": v.vars}}
	for name, hosts := range v.groups {
		groups[name] = map[string]any{"hosts": hosts}
	}
	text, err := json.Marshal(groups)
	check(t, err)
	// A connection kept from an earlier test could lead to a container that is gone.
	sh := shell{filepath.Join(checkout, "ansible"), []string{"ANSIBLE_NOCOLOR=1", "ANSIBLE_TIMEOUT=90", "ANSIBLE_SSH_ARGS=-o ControlMaster=auto -o ControlPersist=5s"}}
	out, err := sh.try(append([]string{"ansible-playbook", "--inventory", writeFile(t, v.dir, "inventory.json", string(text)), playbook}, args...)...)
	if err != nil {
		return false, err
	}
	_, recap, _ := strings.Cut(out, "PLAY RECAP")
	if !strings.Contains(recap, "changed=") {
		t.Fatalf("%s ran on no host:\n%s", playbook, out)
	}
	t.Log(playbook, args, strings.TrimLeft(recap, " *"))
	return regexp.MustCompile(`changed=[1-9]`).MatchString(recap), nil
}

func (v inventory) wantChange(t *testing.T, want bool, playbook string, args ...string) {
	t.Helper()
	changed, err := v.play(t, playbook, args...)
	check(t, err)
	if changed != want {
		t.Fatalf("%s changed something: %v, want %v", playbook, changed, want)
	}
}

func (v inventory) wantFailure(t *testing.T, playbook, complaint string, args ...string) {
	t.Helper()
	if _, err := v.play(t, playbook, args...); err == nil || !strings.Contains(err.Error(), complaint) {
		t.Fatalf("got %v, want a failure with %q", err, complaint)
	}
}

const badSetting = `{"paxosd_environment": {"PAXOSD_CHECKPOINT_SLOTS": "many"}, "paxosd_ready_timeout": 4}`

// Each step starts from the cluster that the one before it left.
func TestPlaybookLooksAfterACluster(t *testing.T) {
	v := newInventory(t)
	hosts := v.add(t, "paxosd", "n1", "n2", "n3")
	secrets := filepath.Join(v.dir, "secrets")
	step := func(name string, f func(*testing.T)) {
		if !t.Run(name, f) {
			t.FailNow()
		}
	}
	var nodes []endpoint
	values := []int{0}

	v.vars["paxosd_binary"] = proctest.Versioned(t, "v1.0.0")
	step("installs, and then changes nothing", func(t *testing.T) {
		v.wantChange(t, true, "paxosd.yml")
		for _, h := range hosts {
			h.expect(t, serviceUser, "paxosd")
			nodes = append(nodes, endpoint{h.ip + ":7701", strings.TrimSpace(readFile(t, secrets, "token"))})
		}
		check(t, nodes[0].append(0))
		wantStatus(t, "a read without the token", endpoint{address: nodes[0].address}.holds(), 401)
		v.wantChange(t, false, "paxosd.yml")
	})

	v.vars["paxosd_binary"] = proctest.Versioned(t, "v2.0.0")
	step("upgrades without losing the quorum or a value", func(t *testing.T) {
		stop := keepAppending(t, nodes, &values, len(nodes)-1)
		defer stop()
		v.wantChange(t, true, "paxosd.yml")
		stop()
		t.Log(len(values), "appends")
		for i, h := range hosts {
			h.expect(t, serviceVersion, "v2.0.0")
			check(t, nodes[i].holds(values...))
		}
	})

	step("stops a bad upgrade at the first node, and mends it", func(t *testing.T) {
		second, third := hosts[1].run(t, servicePID), hosts[2].run(t, servicePID)
		v.wantFailure(t, "paxosd.yml", "/readyz", "-e", badSetting)
		check(t, nodes[1].holds(values...))
		v.wantChange(t, true, "paxosd.yml")
		check(t, nodes[0].holds(values...))
		hosts[1].expect(t, servicePID, second)
		hosts[2].expect(t, servicePID, third)
	})

	step("refuses to replace secrets that were lost", func(t *testing.T) {
		check(t, os.Rename(secrets, secrets+".lost"))
		v.wantFailure(t, "paxosd.yml", "copy its files back")
		check(t, os.Rename(secrets+".lost", secrets))
	})

	step("installs an access file, but not a wrong one", func(t *testing.T) {
		writeFile(t, secrets, "access", "dashboard reed\n")
		v.wantFailure(t, "paxosd.yml", "line 1 of")
		writeFile(t, secrets, "access", "dashboard read\n")
		v.wantChange(t, true, "paxosd.yml")
		for _, node := range nodes {
			reader := endpoint{node.address, "dashboard"}
			check(t, reader.holds(values...))
			wantStatus(t, "an append with a token that reads", reader.append(-1), 403)
		}
	})

	step("rotates the secret and the token with no restart and no failed request", func(t *testing.T) {
		var pids []string
		for _, h := range hosts {
			pids = append(pids, h.run(t, servicePID))
		}
		const newToken = `{{ new }} "token"`
		oldSecret, oldToken := strings.TrimSpace(readFile(t, secrets, "secret")), nodes[0].token
		check(t, os.Remove(filepath.Join(secrets, "secret")))
		writeFile(t, secrets, "token", newToken+"\n"+oldToken+"\n")
		v.wantFailure(t, "rotate.yml", "without --limit", "--limit", "n1")

		rotate := func() {
			stop := keepAppending(t, nodes, &values, 0)
			defer stop()
			v.wantChange(t, true, "rotate.yml")
		}
		rotate()
		for i := range nodes {
			nodes[i].token = newToken
		}
		writeFile(t, secrets, "token", "")
		v.wantFailure(t, "rotate.yml", "is empty")
		writeFile(t, secrets, "token", newToken+"\n")
		rotate()
		t.Log(len(values), "appends")

		v.wantChange(t, false, "rotate.yml")
		v.wantChange(t, false, "paxosd.yml")
		for i, h := range hosts {
			h.expect(t, servicePID, pids[i])
			check(t, endpoint{nodes[i].address, strings.TrimSpace(readFile(t, secrets, "secret"))}.holds(values...))
			wantStatus(t, "a read with the old secret", endpoint{nodes[i].address, oldSecret}.holds(), 401)
			wantStatus(t, "a read with the old token", endpoint{nodes[i].address, oldToken}.holds(), 401)
		}
	})

	step("turns TLS on only for all nodes together", func(t *testing.T) {
		v.vars["paxosd_tls"] = true
		v.wantFailure(t, "paxosd.yml", "paxosd_restart_together=true")
		v.wantChange(t, true, "paxosd.yml", "-e", "paxosd_restart_together=true")
	})

	step("with TLS too, stops a bad upgrade at the first node", func(t *testing.T) {
		second := hosts[1].run(t, servicePID)
		v.wantFailure(t, "paxosd.yml", "/readyz", "-e", badSetting)
		hosts[1].expect(t, servicePID, second)
	})

	n4 := v.add(t, "paxosd", "n4")[0]
	step("adds a node, and then changes nothing", func(t *testing.T) {
		v.groups["paxosd"]["n4"]["paxosd_join"] = true
		v.wantChange(t, true, "paxosd.yml")
		n4.expect(t, "paxosd list --endpoints https://localhost:7701 --tls-ca /etc/paxosd/ca.crt --token-file /etc/paxosd/token | wc -l", fmt.Sprint(len(values)))
		v.wantChange(t, false, "paxosd.yml")
	})
}

// keepAppending adds to values until it is stopped, and fails the test if more than spare nodes refuse one.
func keepAppending(t *testing.T, nodes []endpoint, values *[]int, spare int) (stop func()) {
	var client sync.WaitGroup
	done := make(chan struct{})
	client.Go(func() {
		for value := len(*values); ; value++ {
			select {
			case <-done:
				return
			case <-time.After(20 * time.Millisecond):
			}
			var failures []error
			for i := range nodes {
				if err := nodes[(value+i)%len(nodes)].append(value); err != nil {
					failures = append(failures, err)
					continue
				}
				break
			}
			if len(failures) > spare {
				t.Errorf("%d nodes refused %d: %v", len(failures), value, errors.Join(failures...))
				return
			}
			*values = append(*values, value)
		}
	})
	return sync.OnceFunc(func() {
		close(done)
		client.Wait()
	})
}

func TestPlaybookPreparesHostsForJepsen(t *testing.T) {
	v := newInventory(t)
	controller := v.add(t, "jepsen_controller", "controller")[0]
	workers := v.add(t, "jepsen_workers", "w1", "w2", "w3")

	// This machine's Go stands in for the download.
	archive, goroot := filepath.Join(v.dir, "go.tar"), shell{}.run(t, "go", "env", "GOROOT")
	v.run(t, "tar", "-cf", archive, "-C", goroot, "--exclude", "testdata", "--transform", `s|^\.|go|S`, ".")
	v.run(t, "docker", "cp", archive, controller.container+":/go.tar")
	v.vars["jepsen_go_archive"] = "file:///go.tar"

	v.wantChange(t, true, "jepsen.yml")
	v.wantChange(t, false, "jepsen.yml")

	const asAdmin = "cd /home/admin; sudo --user admin --set-home "
	controller.expect(t, "cat /home/admin/nodes", workers[0].ip+"\n"+workers[1].ip+"\n"+workers[2].ip)
	controller.expect(t, asAdmin+"go -C paxosd env GOVERSION", runtime.Version())
	controller.run(t, "java -version; git version; gnuplot --version; dot -V; command -v lein; test -f /home/admin/paxosd/go.mod")
	for _, worker := range workers {
		ssh := asAdmin + "ssh -i .ssh/jepsen -o BatchMode=yes -o StrictHostKeyChecking=yes jepsen@" + worker.ip
		controller.expect(t, ssh+" 'sudo iptables --version >/dev/null && sudo id --user'", "0")
	}
}
