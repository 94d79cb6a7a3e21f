# Prepares Debian hosts for the Jepsen suite: one controller that runs it, and the workers that it tests.
- name: Learn the workers' host keys
  hosts: jepsen_workers
  gather_subset: [ssh_pub_keys]

- name: Prepare the controller
  hosts: jepsen_controller
  roles: [jepsen_controller]

- name: Prepare the workers
  hosts: jepsen_workers
  gather_facts: false
  become: true
  roles: [jepsen_worker]
