# For a cluster that ../base has founded. Any number of pods join it, and none can found another.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
replicas:
  - name: paxosd
    count: 5
patches:
  - path: join.yaml
