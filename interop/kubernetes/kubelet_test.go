package kubernetes

import (
	"context"
	"crypto/rand"
	"fmt"
	random "math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	core "k8s.io/api/core/v1"

	"paxosd/internal/testing/proctest"
)

const (
	namespace = "shop"
	domain    = namespace + ".svc.cluster.local."
)

// A kubelet turns the pod template into Docker containers, on a network with no way out.
type kubelet struct {
	t *testing.T
	manifests
	name   string // of the network and the image
	dir    string // holds the volumes
	subnet [4]byte
	dns    *nameServer
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command("docker", args...).CombinedOutput()
	if err != nil {
		t.Fatalf("docker %s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

// newKubelet needs root, to own the volumes as Kubernetes does and to serve DNS.
func newKubelet(t *testing.T, m manifests) *kubelet {
	proctest.Program(t, "docker")
	k := &kubelet{t: t, manifests: m, name: "paxosd-test-" + strings.ToLower(rand.Text()[:8]), dir: t.TempDir()}
	k.subnet = [4]byte{198, 18, byte(random.N(256))} // RFC 2544 sets these aside for tests
	docker(t, "network", "create", "--internal", "--subnet", k.address(0).String()+"/24", "--gateway", k.address(1).String(), k.name)
	t.Cleanup(func() { docker(t, "network", "rm", k.name) })
	k.dns = serveNames(t, k.address(1))
	resolver := fmt.Sprintf("nameserver %s\nsearch %s svc.cluster.local cluster.local example.com\noptions ndots:5\n", k.address(1), domain)
	check(t, os.WriteFile(filepath.Join(k.dir, "resolv.conf"), []byte(resolver), 0o644))

	binary, archive := proctest.Command(t).Path, filepath.Join(k.dir, "image.tar")
	check(t, exec.Command("tar", "-cf", archive, "--mode=755", "--transform=s|.*|usr/bin/paxosd|", binary).Run())
	docker(t, "import", "--change", "ENV PATH=/usr/bin", archive, k.name)
	t.Cleanup(func() { docker(t, "rmi", k.name) })
	return k
}

func (k *kubelet) address(host byte) netip.Addr {
	return netip.AddrFrom4([4]byte{k.subnet[0], k.subnet[1], k.subnet[2], host})
}

func (k *kubelet) spec() core.PodSpec { return k.set.Spec.Template.Spec }

// own gives a path to root and the pod's fsGroup.
func (k *kubelet) own(path string, mode os.FileMode) {
	check(k.t, os.Chown(path, 0, int(*k.spec().SecurityContext.FSGroup)))
	check(k.t, os.Chmod(path, mode))
}

// setSecret replaces all of the Secret's files at once, behind a link.
func (k *kubelet) setSecret(files map[string]string) {
	source := k.spec().Volumes[0].Secret
	dir, version := filepath.Join(k.dir, source.SecretName), ".."+rand.Text()
	check(k.t, os.MkdirAll(filepath.Join(dir, version), 0o755))
	for name, text := range files {
		check(k.t, os.WriteFile(filepath.Join(dir, version, name), []byte(text), 0))
		k.own(filepath.Join(dir, version, name), os.FileMode(*source.DefaultMode))
		if err := os.Symlink("..data/"+name, filepath.Join(dir, name)); !os.IsExist(err) {
			check(k.t, err)
		}
	}
	check(k.t, os.Symlink(version, filepath.Join(dir, "..next")))
	check(k.t, os.Rename(filepath.Join(dir, "..next"), filepath.Join(dir, "..data")))
}

// claim gives the directory of a pod's volume, which begins as a new ext4 file system does.
func (k *kubelet) claim(podName string) string {
	dir := filepath.Join(k.dir, k.set.Spec.VolumeClaimTemplates[0].Name+"-"+podName)
	check(k.t, os.MkdirAll(filepath.Join(dir, "lost+found"), 0o700))
	k.own(dir, 0o775|os.ModeSetgid)
	return dir
}

// process gives the variables and the command. As in Kubernetes, $(NAME) is a variable defined before it.
func (k *kubelet) process(podName string) (env, command []string) {
	container := k.spec().Containers[0]
	var known []string
	expand := func(text string) string { return strings.NewReplacer(known...).Replace(text) }
	for _, v := range container.Env {
		value := expand(v.Value)
		if v.ValueFrom != nil {
			value = map[string]string{"metadata.name": podName, "metadata.namespace": namespace}[v.ValueFrom.FieldRef.FieldPath]
		}
		known, env = append(known, "$("+v.Name+")", value), append(env, v.Name+"="+value)
	}
	for _, word := range slices.Concat(container.Command, container.Args) {
		command = append(command, expand(word))
	}
	return env, command
}

type pod struct {
	*proctest.Endpoint
	k               *kubelet
	name, container string
	address         netip.Addr
	delete          func()
}

// start runs a pod at an address, and does not publish its name.
func (k *kubelet) start(ordinal int, host byte) *pod {
	p := &pod{k: k, name: fmt.Sprint(k.set.Name, "-", ordinal), address: k.address(host)}
	p.container = k.name + "-" + p.name
	container, user := k.spec().Containers[0], k.spec().SecurityContext
	p.Endpoint = proctest.NewEndpoint(k.t, fmt.Sprintf("http://%s:%d", p.address, container.Ports[0].ContainerPort))

	args := []string{
		"run", "--detach", "--name", p.container, "--hostname", p.name, "--network", k.name, "--ip", p.address.String(),
		"--volume", filepath.Join(k.dir, "resolv.conf") + ":/etc/resolv.conf:ro",
		"--user", fmt.Sprint(*user.RunAsUser, ":", *user.RunAsGroup), "--group-add", fmt.Sprint(*user.FSGroup),
		"--cap-drop", string(container.SecurityContext.Capabilities.Drop[0]),
		"--security-opt", fmt.Sprint("no-new-privileges=", !*container.SecurityContext.AllowPrivilegeEscalation),
		fmt.Sprint("--read-only=", *container.SecurityContext.ReadOnlyRootFilesystem),
	}
	volumes := map[string]string{
		k.set.Spec.VolumeClaimTemplates[0].Name: k.claim(p.name),
		k.spec().Volumes[0].Name:                filepath.Join(k.dir, k.spec().Volumes[0].Secret.SecretName),
	}
	for _, mount := range container.VolumeMounts {
		source := filepath.Join(volumes[mount.Name], mount.SubPath)
		args = append(args, "--mount", fmt.Sprintf("type=bind,source=%s,target=%s,readonly=%t", source, mount.MountPath, mount.ReadOnly))
	}
	env, command := k.process(p.name)
	for _, v := range env {
		args = append(args, "--env", v)
	}

	docker(k.t, slices.Concat(args, []string{k.name}, command)...)
	ctx, stopProbing := context.WithCancel(context.Background())
	var probing sync.WaitGroup
	p.delete = sync.OnceFunc(func() {
		stopProbing()
		probing.Wait()
		defer docker(k.t, "rm", "--force", p.container)
		docker(k.t, "stop", "--time", fmt.Sprint(*k.spec().TerminationGracePeriodSeconds), p.container)
		if status := docker(k.t, "wait", p.container); status != "0\n" {
			k.t.Errorf("%s ended with status %s", p.name, status)
		}
		if k.t.Failed() {
			k.t.Logf("%s at %s:\n%s", p.name, p.address, docker(k.t, "logs", "--tail", "30", p.container))
		}
	})
	k.t.Cleanup(p.delete)
	proctest.Await(k.t, p.name+" to start", func() bool { return p.probe(container.StartupProbe).OK() })
	probing.Go(func() { p.mustStayLive(ctx, container.LivenessProbe) })
	return p
}

func (p *pod) probe(probe *core.Probe) proctest.Reply {
	return p.Send(context.Background(), proctest.Request{Path: probe.HTTPGet.Path})
}

// mustStayLive is stricter than Kubernetes: one failure is too many.
func (p *pod) mustStayLive(ctx context.Context, liveness *core.Probe) {
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if reply := p.probe(liveness); !reply.OK() {
			p.k.t.Errorf("%s failed its liveness probe: %v", p.name, reply)
			return
		}
	}
}

func (p *pod) ready() bool { return p.probe(p.k.spec().Containers[0].ReadinessProbe).OK() }

// publish makes the headless Service's name for the pod lead to it.
func (p *pod) publish() { p.k.dns.records.Store(p.name+"."+p.k.peers.Name+"."+domain, p.address) }

// takeClients makes the other Service lead to this pod.
func (p *pod) takeClients() { p.k.dns.records.Store(p.k.clients.Name+"."+domain, p.address) }

// exec is `kubectl exec POD -- paxosd ARGS`.
func (p *pod) exec(args ...string) string {
	p.k.t.Helper()
	return docker(p.k.t, append([]string{"exec", p.container, "paxosd"}, append(args, "--timeout", proctest.Patience.String())...)...)
}
