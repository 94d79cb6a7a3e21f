apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: paxosd
  labels:
    app.kubernetes.io/name: paxosd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: paxosd
