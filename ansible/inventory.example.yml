# Copy to inventory.yml and name your hosts. ec2-create.yml writes one for you.
all:
  vars:
    ansible_user: admin
  children:
    paxosd: # for paxosd.yml
      hosts:
        n1: {ansible_host: 192.0.2.1}
        n2: {ansible_host: 192.0.2.2}
        n3: {ansible_host: 192.0.2.3}
    jepsen_controller: # this group and the next for jepsen.yml
      hosts:
        controller: {ansible_host: 192.0.2.10}
    jepsen_workers:
      hosts:
        w1: {ansible_host: 192.0.2.11}
        w2: {ansible_host: 192.0.2.12}
        w3: {ansible_host: 192.0.2.13}
