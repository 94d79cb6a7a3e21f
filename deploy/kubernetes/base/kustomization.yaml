# Founds a cluster of three. It needs the Secret "paxosd"; see docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - services.yaml
  - disruption-budget.yaml
images:
  # No image is published. Build the Dockerfile, push it, and name it here.
  - name: paxosd
    newName: registry.invalid/paxosd
    newTag: dev
