# An empty Debian host with a firewall. The suite copies paxosd into it, as it does over SSH.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}
RUN apt-get update \
 && apt-get install -y --no-install-recommends iptables \
 && rm -rf /var/lib/apt/lists/*
# Process 1 must reap killed nodes, or they would look alive to their pid files.
CMD ["bash", "-c", "trap exit TERM; sleep infinity & wait"]
