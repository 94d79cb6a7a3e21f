apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: paxosd
spec:
  template:
    spec:
      containers:
        - name: paxosd
          env:
            - name: PAXOSD_PEERS
              $patch: delete
          # Not a variable: a patch puts those first, where $(DOMAIN) is not yet known.
          args: ["--join=paxosd.$(DOMAIN):7701"]
