# Added to compose.yml for `--nemesis power` alone, which mounts a FUSE file system in each container.
x-node: &node
  cap_add: [SYS_ADMIN]
  devices: [/dev/fuse]
  security_opt: ["apparmor=unconfined"] # Docker's profile forbids mounts

services:
  n1: *node
  n2: *node
  n3: *node
  n4: *node
  n5: *node
