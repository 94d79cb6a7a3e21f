// Package kubernetes tests deploy/kubernetes without a cluster.
package kubernetes

import (
	"fmt"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

// manifests are what `kubectl apply -k` would send.
type manifests struct {
	set            *apps.StatefulSet
	peers, clients *core.Service
	budget         *policy.PodDisruptionBudget
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// decode refuses a field that is unknown, repeated or in the wrong case.
func decode(text []byte) (runtime.Object, error) {
	scheme, groups := runtime.NewScheme(), runtime.NewSchemeBuilder(apps.AddToScheme, core.AddToScheme, policy.AddToScheme)
	if err := groups.AddToScheme(scheme); err != nil {
		return nil, err
	}
	strict := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
	object, _, err := strict.Decode(text, nil, nil)
	return object, err
}

// render runs the library that kubectl has built in.
func render(t *testing.T, dir string) (m manifests) {
	resources, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), "../../deploy/kubernetes/"+dir)
	check(t, err)
	for _, resource := range resources.Resources() {
		object, err := decode([]byte(resource.MustYaml()))
		check(t, err)
		switch object := object.(type) {
		case *apps.StatefulSet:
			m.set = object
		case *policy.PodDisruptionBudget:
			m.budget = object
		case *core.Service:
			if object.Spec.ClusterIP == core.ClusterIPNone {
				m.peers = object
			} else {
				m.clients = object
			}
		}
	}
	if resources.Size() != 4 || m.set == nil || m.peers == nil || m.clients == nil || m.budget == nil {
		t.Fatalf("%s has %v, want a StatefulSet, a headless Service, another Service and a budget", dir, resources.AllIds())
	}
	return m
}

func TestDecodingIsStrict(t *testing.T) {
	const service = "{apiVersion: v1, kind: Service, spec: {%s}}"
	_, err := decode(fmt.Appendf(nil, service, "clusterIP: None"))
	check(t, err)
	for _, wrong := range []string{"clusterIp: None", "headless: true", "clusterIP: None, clusterIP: None", "ports: 7701"} {
		if _, err := decode(fmt.Appendf(nil, service, wrong)); err == nil {
			t.Errorf("a Service with %s was taken", wrong)
		}
	}
}

func TestManifestsKeepAQuorumAndNeedNoRoot(t *testing.T) {
	for _, dir := range []string{"base", "scaled"} {
		m := render(t, dir)
		set, pod := m.set.Spec, m.set.Spec.Template.Spec
		container := pod.Containers[0]
		selects := func(s *meta.LabelSelector) bool {
			selector, err := meta.LabelSelectorAsSelector(s)
			return err == nil && !selector.Empty() && selector.Matches(labels.Set(set.Template.Labels))
		}
		serves := func(s *core.Service) bool {
			return selects(&meta.LabelSelector{MatchLabels: s.Spec.Selector}) && s.Spec.Ports[0].TargetPort.String() == container.Ports[0].Name
		}
		asks := func(p *core.Probe, path string) bool {
			return p.HTTPGet.Path == path && p.HTTPGet.Port.String() == container.Ports[0].Name
		}
		limits := container.SecurityContext
		for rule, kept := range map[string]bool{
			"the set owns its pods":               selects(set.Selector),
			"pods start in parallel":              set.PodManagementPolicy == apps.ParallelPodManagement,
			"the number of pods is odd":           *set.Replicas%2 == 1,
			"the headless Service names the pods": set.ServiceName == m.peers.Name && serves(m.peers),
			"peers find pods that are not ready":  m.peers.Spec.PublishNotReadyAddresses,
			"clients find only ready pods":        serves(m.clients) && !m.clients.Spec.PublishNotReadyAddresses,
			"one pod is evicted at a time":        selects(m.budget.Spec.Selector) && m.budget.Spec.MaxUnavailable.String() == "1",
			"volumes outlive the set":             len(set.VolumeClaimTemplates) == 1 && set.PersistentVolumeClaimRetentionPolicy == nil,
			"readiness is /readyz":                asks(container.ReadinessProbe, "/readyz"),
			"no probe kills for want of a quorum": asks(container.LivenessProbe, "/livez") && asks(container.StartupProbe, "/livez"),
			"no Service becomes a flag":           !*pod.EnableServiceLinks,
			"the image is the kustomization's":    strings.Contains(container.Image, "/"),
			"nothing runs as root":                *pod.SecurityContext.RunAsNonRoot && *pod.SecurityContext.RunAsUser != 0,
			"nothing gains a privilege":           !*limits.AllowPrivilegeEscalation && fmt.Sprint(limits.Capabilities.Drop) == "[ALL]",
		} {
			if !kept {
				t.Errorf("in %s, it is not so that %s", dir, rule)
			}
		}
	}
}
