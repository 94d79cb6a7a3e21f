# Gives each pod its name. Peers must find each other before any of them can be ready.
apiVersion: v1
kind: Service
metadata:
  name: paxosd-peers
  labels:
    app.kubernetes.io/name: paxosd
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: paxosd
  ports:
    - {name: http, port: 7701, targetPort: http}
---
# For clients, and for pods that join. It leads only to pods that are ready.
apiVersion: v1
kind: Service
metadata:
  name: paxosd
  labels:
    app.kubernetes.io/name: paxosd
spec:
  selector:
    app.kubernetes.io/name: paxosd
  ports:
    - {name: http, port: 7701, targetPort: http}
